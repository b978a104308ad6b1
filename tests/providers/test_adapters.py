"""Scenarios for every adapter, through its real SDK. Adapters are entered in tests/standin/protocols."""

import asyncio
import json
import socket
import traceback
from contextlib import aclosing

import pytest

from apps.providers.wire import (
    ChatRequest,
    Citation,
    Delta,
    Fault,
    Finish,
    ModelProfile,
    ProviderError,
    Reply,
)
from tests.standin import Answer, Drop, Failure, Raw, StandIn
from tests.standin.protocol import adapter_cases

KEY = "sk-test-0123456789abcdef"
MODEL = ModelProfile("small", max_output_tokens=1000)
HELLO = [{"role": "system", "content": "Be brief."}, {"role": "user", "content": "Hello"}]
CITY = {"type": "object", "properties": {"city": {"type": "string"}}, "required": ["city"]}
WEATHER = {"type": "function", "function": {"name": "weather", "parameters": CITY}}


@pytest.fixture(scope="module")
def server():
    with StandIn() as server:
        yield server


@pytest.fixture
def provider(server):
    server.reset()
    return server


@pytest.fixture(params=adapter_cases(), ids=lambda case: case.kind)
def case(request):
    return request.param


@pytest.fixture
def needs(case):
    def needs(feature):
        if feature in case.lacks:
            pytest.skip(f"{case.kind} lacks {feature}: {case.lacks[feature]}")

    return needs


@pytest.fixture
async def adapter(case, provider):
    adapter = await asyncio.to_thread(case.build, provider.url, KEY)
    yield adapter
    await adapter.close()


@pytest.fixture(params=["whole", "streamed"])
def ask(request, adapter):
    """Runs a scenario both ways, and checks that a stream's pieces add up to its Reply."""

    async def ask(messages=HELLO, model=MODEL, adapter=adapter, **parameters):
        chat = ChatRequest(messages, **parameters)
        if request.param == "whole":
            return await adapter.complete(chat, model)
        *deltas, reply = [piece async for piece in adapter.stream(chat, model)]
        assert isinstance(reply, Reply)
        assert "".join(delta.text for delta in deltas) == reply.text
        for index, call in enumerate(reply.tool_calls):
            parts = [part for delta in deltas for part in delta.tool_calls if part.index == index]
            for name in ("id", "name", "arguments"):
                assert "".join(getattr(part, name) for part in parts) == getattr(call, name)
        return reply

    return ask


async def failure_of(call):
    with pytest.raises(ProviderError) as caught:
        await call
    return caught.value


async def test_plain_reply(provider, ask):
    provider.script(Answer("Grüße, 世界 🙂\n\ndata: bye"))
    reply = await ask(max_tokens=50)
    assert (reply.text, reply.finish) == ("Grüße, 世界 🙂\n\ndata: bye", Finish.DONE)
    [request] = provider.requests
    assert (request.model, request.messages, request.max_tokens) == ("small", HELLO, 50)
    assert any(KEY in value for value in request.headers.values())


async def test_usage(provider, ask):
    provider.script(Answer("hi", 100, 500))
    usage = (await ask()).usage
    assert (usage.input_tokens, usage.output_tokens, usage.reported_cost) == (100, 500, None)
    assert provider.billed == [("small", 100, 500)]


async def test_totals_include_cached_tokens(provider, ask, needs):
    needs("cached_tokens")
    provider.script(Answer("hi", 100, 500, cached_tokens=60))
    usage = (await ask()).usage
    assert (usage.input_tokens, usage.cache_read_tokens) == (100, 60)


async def test_totals_include_reasoning(provider, ask, needs):
    needs("reasoning_tokens")
    provider.script(Answer("hi", 100, 500, reasoning_tokens=400))
    usage = (await ask()).usage
    assert (usage.output_tokens, usage.reasoning_tokens) == (500, 400)


async def test_reported_cost_is_exact(provider, ask, needs):
    needs("cost")
    provider.script(Answer("hi", cost=0.000123457))
    assert (await ask()).usage.reported_cost == 123_457


async def test_missing_or_absurd_usage_is_not_zero(provider, ask):
    provider.script(Answer("hi", usage=False), Answer("hi", -5, -5))
    assert (await ask()).usage is None
    assert (await ask()).usage is None


@pytest.mark.parametrize("finish", [Finish.CUT_OFF, Finish.BLOCKED])
async def test_unfinished_reply_keeps_its_usage(provider, ask, needs, finish):
    needs(finish.value)
    provider.script(Answer("So far", finish=finish.value))
    reply = await ask()
    assert (reply.finish, reply.usage.output_tokens) == (finish, 12)


async def test_lone_surrogates_lose_nothing(provider, ask):
    provider.script(Answer("a \ud83d b"))
    reply = await ask([{"role": "user", "content": "x \udc00"}])
    assert (reply.text, reply.usage.input_tokens) == ("a \ufffd b", 31)


async def test_tool_loop_with_parallel_calls(provider, ask, needs):
    needs("tools")
    calls = [("weather", {"city": "Oslo"}), ("weather", {"city": "Lima"})]
    provider.script(Answer(tool_calls=calls), Answer("Cold, then warm."))
    first = await ask(tools=[WEATHER])
    assert [(call.name, json.loads(call.arguments)) for call in first.tool_calls] == calls
    assert len({call.id for call in first.tool_calls}) == 2

    second = await ask(next_turn(first, "cold", "warm"), tools=[WEATHER])
    assert second.text == "Cold, then warm."
    request = provider.requests[1]
    assert (request.tools, request.tool_calls) == (["weather"], calls)
    assert [m["content"] for m in request.messages if m["role"] == "tool"] == ["cold", "warm"]


def next_turn(reply, *results):
    calls = [
        {"id": call.id, "type": "function", "function": {"name": call.name, "arguments": call.arguments}}
        for call in reply.tool_calls
    ]
    turn = {"role": "assistant", "content": reply.text, "tool_calls": calls, "provider_state": reply.state}
    answers = [
        {"role": "tool", "tool_call_id": call["id"], "content": result}
        for call, result in zip(calls, results, strict=True)
    ]
    return json.loads(json.dumps([*HELLO, turn, *answers]))  # as it comes back from a client


async def test_state_returns_only_to_the_model_that_made_it(provider, ask, needs):
    needs("tools")
    needs("state")
    signature = "c2lnbmF0dXJl"
    provider.script(Answer(tool_calls=[("weather", {"city": "Oslo"})], signature=signature))
    messages = next_turn(await ask(tools=[WEATHER]), "cold")
    await ask(messages, tools=[WEATHER])
    await ask(messages, ModelProfile("large"), tools=[WEATHER])
    messages[2]["provider_state"]["protocol"] = "another"
    await ask(messages, tools=[WEATHER])
    assert [signature in request.signatures for request in provider.requests] == [False, True, False, False]
    assert not any("provider_state" in json.dumps(request.body) for request in provider.requests)


async def test_structured_output(provider, ask, needs):
    needs("schema")
    schema = {**CITY, "properties": {"city": {"type": "string", "minLength": 2}}}
    before = json.dumps(schema)
    provider.script(Answer({"city": "Oslo"}))
    assert json.loads((await ask(output_schema=schema)).text) == {"city": "Oslo"}
    assert provider.requests[0].schema["properties"]["city"]["type"] == "string"
    assert json.dumps(schema) == before


async def test_image(provider, ask, needs):
    needs("images")
    url = "data:image/png;base64,iVBORw0KGgo="
    parts = [{"type": "text", "text": "What is it?"}, {"type": "image_url", "image_url": {"url": url}}]
    await ask([{"role": "user", "content": parts}])
    assert provider.requests[-1].images == [url]
    assert provider.requests[-1].messages == [{"role": "user", "content": "What is it?"}]


async def test_a_conversation_goes_on_after_a_refusal(provider, ask):
    refusal = {"role": "assistant", "content": [{"type": "refusal", "refusal": "I will not."}]}
    await ask([*HELLO, refusal, {"role": "user", "content": "Why?"}])
    assert "I will not." in json.dumps(provider.requests[-1].body)


async def test_citations(provider, ask, needs):
    needs("search")
    sources = [Citation("https://example.com/a", "A"), Citation("https://example.com/b", "B")]
    provider.script(Answer("Found.", citations=sources))
    assert list((await ask(web_search=True)).citations) == sources


async def test_rejected_parameter_is_dropped_and_reported(provider, ask):
    reply = await ask(model=ModelProfile("small", quirks={"drop": ["temperature", "top_p"]}), temperature=0)
    assert (list(reply.dropped), provider.requests[0].temperature) == (["temperature"], None)


async def test_effort_follows_the_quirks(provider, ask, needs):
    needs("effort")
    model = ModelProfile("small", quirks={"effort": "low", "efforts": ["low", "high"]})
    for effort in (None, "none", "xhigh"):
        await ask(model=model, effort=effort)
    assert [request.effort for request in provider.requests] == ["low", "low", "high"]


FAILURES = [
    (Failure(400), Fault.CALLER),
    (Failure(400, "Over the context length.", "context_length_exceeded"), Fault.CONTEXT_TOO_LONG),
    (Failure(400, "This model does not support tools."), Fault.UNSUPPORTED),
    (Failure(401), Fault.CREDENTIALS),
    (Failure(402), Fault.QUOTA),
    (Failure(404), Fault.UNKNOWN_MODEL),
    (Failure(429, retry_after=7), Fault.RATE_LIMITED),
    (Failure(500), Fault.TRANSIENT),
    (Failure(503), Fault.OVERLOADED),
    (Raw("<html>Bad gateway</html>", 502), Fault.TRANSIENT),
]


async def test_error_statuses_are_classified_free_and_not_retried(provider, ask):
    for step, fault in FAILURES:
        provider.script(step)
        error = await failure_of(ask())
        assert (error.fault, error.status, error.billed) == (fault, step.status, False)
        assert error.retry_after == getattr(step, "retry_after", None)
    assert len(provider.requests) == len(FAILURES)


async def test_unusable_answers_are_transient_and_billed(provider, ask):
    steps = [
        Raw("<html>Sign in to the network</html>"),
        Raw("", content_type="application/json"),
        Raw("{}", content_type="application/json"),
        Raw("[1]", content_type="application/json"),
        Drop(),
        Answer("one two three", cut_after=0),
        Answer("one two three", cut_after=2),
        Answer("one two three", cut_after=2, broken=True),
        Answer("one two three", cut_after=2, error=Failure(500)),
    ]
    for step in steps:
        provider.script(step)
        error = await failure_of(ask())
        assert (error.fault, error.billed) == (Fault.TRANSIENT, True), step
    assert len(provider.requests) == len(steps)


async def test_refused_connection_is_free(case, ask):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # ours, and not listening
        adapter = case.build(f"http://127.0.0.1:{unused.getsockname()[1]}", KEY)
        error = await failure_of(ask(adapter=adapter))
        await adapter.close()
    assert (error.fault, error.billed) == (Fault.TRANSIENT, False)


async def test_redirect_is_not_followed(provider, ask):
    with StandIn() as elsewhere:
        await ask()
        provider.script(Raw("", 307, headers={"Location": elsewhere.url + provider.requests[0].path}))
        assert not (await failure_of(ask())).billed
        assert not elsewhere.requests


async def test_key_is_never_in_an_error(provider, ask):
    for step in [
        Failure(401, f"Incorrect key: {KEY}"),
        Failure(400, "x" * 260 + KEY + "y" * 5000),
        Raw(f"Bad header: Bearer {KEY}", 500, "text/plain"),
        Answer("one two", cut_after=1, error=Failure(500, f"Key {KEY} failed")),
    ]:
        provider.script(step)
        error = await failure_of(ask())
        assert KEY[:10] not in "".join(traceback.format_exception(error))
        assert len(str(error)) <= 300


async def test_closing_a_stream_hangs_up(provider, adapter):
    provider.script(Answer("one two three", cut_after=1, hang=True))
    async with aclosing(adapter.stream(ChatRequest(HELLO), MODEL)) as stream:
        async for piece in stream:
            if isinstance(piece, Delta) and piece.text:
                break
    assert await asyncio.to_thread(provider.requests[0].hung_up.wait, 10)


async def test_cancelling_hangs_up(provider, ask):
    arrived, loop = asyncio.Event(), asyncio.get_running_loop()

    def hang(request):
        loop.call_soon_threadsafe(arrived.set)
        return Answer("one two", cut_after=1, hang=True)

    provider.script(hang)
    call = asyncio.create_task(ask())
    await arrived.wait()
    call.cancel()
    with pytest.raises(asyncio.CancelledError):
        await call
    assert await asyncio.to_thread(provider.requests[0].hung_up.wait, 10)
    assert (await ask()).text == "ok"


async def test_list_models(provider, adapter, needs):
    needs("models")
    assert [model.name for model in await adapter.list_models()] == ["small", "large"]
    provider.script(Failure(401), Raw("<html></html>"))
    assert (await failure_of(adapter.list_models())).fault is Fault.CREDENTIALS
    assert (await failure_of(adapter.list_models())).fault is Fault.TRANSIENT
