import json

import pytest

from apps.orchestrator.models import Call
from tests.standin import Answer, Raw
from tests.support.world import apply, change, ok

ASKED = {"role": "user", "content": "Write to ann@example.com"}
LOOKUP = {"id": "c1", "type": "function", "function": {"name": "find", "arguments": "{}"}}
FOUND = {"role": "tool", "tool_call_id": "c1", "content": "Found"}
SEALED = "Eq0B+14155550123/kQ=="  # as text, it would seem to hold a phone number


def echo(request):
    return Answer(request.messages[-1]["content"])


def test_the_model_sees_placeholders_and_the_caller_the_real_values(api, provider):
    provider.default = echo
    text = "Zed Quill: ann@example.com, bob@example.com"
    assert ok(api.complete("echo", text, redact_terms=["Zed Quill"]))["output"] == text
    assert not any(secret in str(provider.requests[0].body) for secret in ("Quill", "ann@", "bob@"))

    change("echo", redact=False)
    ok(api.complete("echo", text))
    assert provider.requests[1].messages[-1]["content"] == text


def test_a_cache_hit_is_restored_from_the_current_request(api, provider):
    provider.default = echo
    change("echo", cache_ttl_seconds=60)
    ok(api.complete("echo", "Write to ann@example.com"))
    hit = ok(api.complete("echo", "Write to bob@example.com"))
    assert (hit["cached"], hit["output"]) == (True, "Write to bob@example.com")


def test_feedback_to_the_model_is_redacted_too(api, provider):
    provider.script(Answer({"queue": "billing", "confidence": 1, "[EMAIL_1]": 1}))
    change(output_schema={"properties": {"queue": {}, "confidence": {}}, "additionalProperties": False})
    assert ok(api.complete(text="I am ann@example.com"))["attempts"] == 2
    assert "ann@" not in str(provider.requests[1].body)


@pytest.fixture
def chat(api):
    apply(tenants=[{"slug": "acme", "redact_raw_calls": True}])
    return lambda *turns: ok(api.post("/v1/chat/completions", {"model": "small-1", "messages": turns}))


@pytest.fixture
def sent_back(chat, provider):
    """What the provider gets of the fields that a client adds to an assistant's turn."""

    def sent_back(fields):
        turn = {"role": "assistant", "content": None, "tool_calls": [LOOKUP]}
        chat(ASKED, turn | fields, FOUND)
        sent = provider.requests[-1].body["messages"][1]
        return {name: value for name, value in sent.items() if name in fields or name not in turn}

    return sent_back


def test_every_field_of_a_turn_is_redacted(sent_back):
    def holding(text):
        call = LOOKUP | {"function": LOOKUP["function"] | {"parsed_arguments": {"id": text}}, "note": text}
        return {
            **dict.fromkeys(("reasoning_content", "reasoning", "thinking", "refusal"), f"She is {text}"),
            "reasoning_details": [{"type": "reasoning.summary", "summary": text, "signature": None}],
            "content": [{"type": "text", "text": text, "citations": [{"cited_text": text}]}],
            "parsed": {"signature": text, "data": text},
            "tool_calls": [call],
            "name": text.strip("[]"),
        }

    assert sent_back(holding("ann@example.com")) == holding("[EMAIL_1]")
    assert Call.objects.get().attempts[0]["dropped"] == []


def test_signed_and_encrypted_reasoning_goes_back_byte_for_byte(sent_back):
    fields = {
        "reasoning_details": [
            {"type": "reasoning.text", "text": "Look her up.", "signature": SEALED},
            {"type": "reasoning.encrypted", "data": SEALED, "id": SEALED},
        ],
        "thinking_blocks": [{"type": "redacted_thinking", "data": SEALED}],
        "tool_calls": [LOOKUP | {"extra_content": {"google": {"thought_signature": SEALED}}}],
    }
    assert sent_back(fields) == fields


def test_signed_reasoning_that_holds_personal_data_is_left_out(sent_back):
    details = [
        {"type": "reasoning.text", "text": text, "signature": SEALED} for text in ("So", "bo@example.com")
    ]
    thinking = [{"type": "thinking", "thinking": "ann@example.com", "signature": SEALED}]
    assert sent_back({"reasoning_details": details, "thinking_blocks": thinking}) == {}
    assert Call.objects.get().attempts[0]["dropped"] == ["messages.reasoning_details"]


def test_the_models_reasoning_is_kept_from_the_client_and_goes_back_as_written(chat, provider):
    details = [{"type": "reasoning.text", "text": "Look up [EMAIL_1].", "signature": SEALED}]
    message = {"content": None, "tool_calls": [LOOKUP], "reasoning_details": details}
    answer = {"choices": [{"message": message, "finish_reason": "tool_calls"}]}
    provider.script(Raw(json.dumps(answer), content_type="application/json"))
    turn = chat(ASKED)["choices"][0]["message"]
    assert "Look up" not in json.dumps(turn)
    chat(ASKED, turn, FOUND)
    assert provider.requests[1].body["messages"][1]["reasoning_details"] == details
