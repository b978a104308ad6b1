import pytest

from apps.orchestrator.models import Call, Capability
from tests.chat.helpers import WEATHER, acme, events, streamed_text, turn
from tests.standin import Answer, Failure
from tests.support.world import apply, change, ok, problem


@pytest.mark.parametrize("path", ["chat", "/ai/chat", "/api/v1/ai-chat"])
def test_a_message_is_answered_under_the_default_system_prompt(chat, api, provider, path):
    reply = ok(api.post(path, {"message": "Hi"}))
    assert reply["message"] == reply["response"] == reply["output"] == "Hello there."
    assert (reply["provider_used"], reply["usage"]["cost_usd"]) == ("main", "0.000055")
    assert (reply["response_mode"], reply["audio_url"], reply["video_url"]) == ("text", None, None)
    system, question = provider.requests[0].messages
    assert "helpful assistant" in system["content"] and question == turn("user", "Hi")


def test_the_whole_conversation_is_redacted_sent_and_recorded(chat, provider):
    history = [turn("user", "I am ann@example.com") | {"id": 7}, turn("assistant", "Noted")]
    reply = ok(chat("{{ 1 }}", systemMessage="Be a pirate", history=history, max_tokens=50))
    [sent] = provider.requests
    assert [message["content"] for message in sent.messages][::3] == ["Be a pirate", "{{ 1 }}"]
    assert "ann@example.com" not in str(sent.body) and sent.max_tokens == 50
    recorded = str(Call.objects.get(id=reply["id"]).input)
    assert all(text in recorded for text in ("Be a pirate", "ann@example.com", "Noted"))


def test_history_is_moderated(chat, provider):
    apply(moderation={"rules": [{"name": "rude", "category": "rude", "words": ["zounds"]}]})
    problem(chat(history=[turn("assistant", "zounds")]), 422, "input_blocked")
    assert provider.requests == []


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"message": " "}, "message"),
        ({"message": None, "history": [turn("user", "old")]}, "message"),
        ({"messages": [turn("user", "Hi")]}, "not both"),
        ({"history": [turn("wizard", "Hi")]}, "history[0].role"),
        ({"priority": "background"}, "priority"),
        ({"task_type": "poetry"}, "task_type"),
        ({"message": None, "audio": "!!"}, "audio"),
        ({"max_token": 5}, "max_tokens"),
    ],
)
def test_a_mistake_is_named(chat, fields, named):
    assert named in problem(chat(**fields), 400, "invalid_request")["detail"]


def test_whole_words_decide_the_task_type_in_order(chat):
    expected = {
        "Write why the sky is blue": "reasoning",
        "Find me a POEM": "creative",
        "what  is a quark?": "research",
        "The aftermath of history": "general",
    }
    assert {text: ok(chat(text))["metadata"]["task_type"] for text in expected} == expected


def test_an_edited_word_list_picks_the_specialised_provider(chat, backup):
    apply(providers=[{"name": "backup", "kind": "openai-compatible", "specialization": "creative"}])
    assert ok(chat("A limerick please"))["provider_used"] == "main"
    schema = Capability.objects.get(key="chat").input_schema
    change("chat", input_schema=schema | {"x-task-words": {"creative": ["limerick"]}})
    assert ok(chat("A limerick please"))["provider_used"] == "backup"
    assert ok(chat("A limerick please", task_type="general"))["provider_used"] == "main"


def test_a_tool_loop_and_its_replay(chat, provider):
    provider.script(Answer(tool_calls=[("weather", {"city": "Oslo"})]))
    first, replay = (ok(chat(tools=[WEATHER], headers={"Idempotency-Key": "k"})) for _ in range(2))
    assert first == replay and len(provider.requests) == 1
    [call] = first["tool_calls"]
    result = {"role": "tool", "tool_call_id": call["id"], "content": "Rain"}
    ok(chat(None, messages=[turn("user", "Hi"), {"role": "assistant", "tool_calls": [call]}, result]))
    assert provider.requests[1].tool_calls == [("weather", {"city": "Oslo"})]


def test_every_field_counts_for_replays_and_the_cache(chat):
    change("chat", cache_ttl_seconds=60)
    ok(chat(headers={"Idempotency-Key": "k"}))
    assert ok(chat())["cached"]
    for fields in [
        {"system_message": "Be terse"},
        {"history": [turn("user", "Earlier")]},
        {"max_tokens": 20},
        {"tools": [WEATHER]},
        {"task_type": "creative"},
        {"response_mode": "voice"},
    ]:
        problem(chat(headers={"Idempotency-Key": "k"}, **fields), 422, "idempotency_mismatch")
        assert not ok(chat(**fields))["cached"]


def test_a_stream_ends_with_the_whole_reply_or_an_error(chat, provider):
    seen = events(chat(stream=True))
    assert streamed_text(seen) == seen[-1][1]["message"] == "Hello there." and seen[-1][0] == "done"
    provider.script(Answer("one two three", cut_after=2))
    name, error = events(chat(stream=True))[-1]
    assert (name, error["code"]) == ("error", "providers_unavailable")


def test_complete_streams_progress_until_a_checked_answer_is_whole(api):
    seen = events(api.complete(stream=True))
    assert [name for name, _ in seen] == ["progress", "delta", "done"]
    assert seen[-1][1]["output"]["queue"] == "billing"


def test_a_held_answer_is_withheld(chat):
    reply = ok(chat(hold_for_review=True, response_mode="voice"), 202)
    assert (reply["message"], reply["audio_url"], reply["status"]) == (None, None, "pending_review")


@pytest.mark.parametrize("stream", [False, True])
def test_hide_vendor_names_no_provider_or_model(chat, provider, backup, stream):
    acme(branding={"name": "Ada", "hide_vendor": True})
    responses = [chat(stream=stream, response_mode="voice"), chat(stream=stream, provider="mian")]
    for step in (Failure(400, "small-1 says no"), Failure(503), Answer("a b c", cut_after=2)):
        provider.script(step)
        responses.append(chat(stream=stream))
    responses.append(chat(stream=stream, hold_for_review=True))
    for response in responses:
        shown = response.text + str(response.headers)
        assert not [name for name in ("main", "backup", "small-1", "spare-1") if name in shown], shown
    reply = events(responses[0])[-1][1] if stream else ok(responses[0])
    assert reply["provider_used"] == reply["metadata"]["branding"]["name"] == "Ada"


def test_an_end_user_needs_grants(chat, api):
    token = api.post("tokens", {"user_id": "u1"}).json()["token"]
    ok(chat(key=token))
    for fields in [
        {"system_message": "x"},
        {"history": [turn("system", "x")]},
        {"message": None, "messages": [turn("developer", "x"), turn("user", "Hi")]},
        {"provider": "main"},
        {"tools": [WEATHER]},
        {"response_mode": "voice"},
        {"response_mode": "video"},
    ]:
        problem(chat(key=token, **fields), 403, "forbidden")
