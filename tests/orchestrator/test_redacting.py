from tests.standin import Answer
from tests.support.world import change, ok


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
