import asyncio
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx2
import pytest
from mcp import Client
from mcp.client.streamable_http import streamable_http_client

from apps.orchestrator.models import Call
from tests.standin import Answer
from tests.support.world import TRIAGED, add_key, apply, budgets, change, ok, problem

LIST = {"jsonrpc": "2.0", "id": 1, "method": "tools/list"}
ACCEPT = {"Accept": "application/json, text/event-stream"}


def through_sdk(api, use, mode="auto"):
    async def session():
        async with (
            httpx2.AsyncClient(headers={"Authorization": f"Bearer {api.key}"}, trust_env=False) as http,
            Client(streamable_http_client(f"{api.url}/mcp", http_client=http), mode=mode) as client,
        ):
            return await use(client)

    with ThreadPoolExecutor(1) as pool:  # a browser test may have left a loop on this thread
        return pool.submit(asyncio.run, session()).result()


def tools(api, mode="auto"):
    return {tool.name: tool for tool in through_sdk(api, lambda client: client.list_tools(), mode).tools}


def call(api, name, mode="auto", **arguments):
    return through_sdk(api, lambda client: client.call_tool(name, arguments), mode)


def failure(result):
    assert result.is_error
    return json.loads(result.content[0].text)


@pytest.mark.parametrize("mode", ["auto", "legacy"])
def test_the_sdk_lists_and_calls_capabilities(api, provider, mode):
    triage = tools(api, mode)["triage"]
    assert triage.input_schema["required"] == [*triage.input_schema["properties"]] == ["text"]
    assert triage.output_schema["required"] == ["queue", "confidence"]
    result = call(api, "triage", mode, text="My invoice is wrong")
    assert result.structured_content == json.loads(result.content[0].text) == TRIAGED
    assert result.meta["sluicegate"]["call_id"] == str(Call.objects.get().id)
    provider.script(Answer("plain words"))
    assert call(api, "echo", mode, text="Hi").content[0].text == "plain words"


def test_a_key_sees_and_calls_only_its_own_capabilities(api, provider):
    narrow = api.using(add_key("narrow", allowed_capabilities=["echo"]))
    assert [*tools(narrow)] == ["echo"]
    assert failure(call(narrow, "triage", text="Hi"))["code"] == "not_found"
    assert provider.requests == []


def test_names_have_no_dots_and_never_collide(api):
    keys = ["one.two", "a.b", "a_b", "x" * 70]
    apply(capabilities=[{"key": key, "prompt": {"user": "Hi"}} for key in keys])
    names = {tool.title: name for name, tool in tools(api).items()}
    assert (names["one.two"], names["a_b"], len(names["x" * 70])) == ("one_two", "a_b", 64)
    assert not call(api, names["a.b"]).is_error
    assert Call.objects.get().capability == "a.b"


def test_a_held_answer_gives_its_ids_and_never_the_draft(api):
    change(review={"always": True})
    result = call(api, "triage", text="Hi")
    held, record = failure(result), Call.objects.get()
    assert held["code"] == "held_for_review"
    assert (held["gate_id"], held["call_id"]) == (str(record.gate_id), str(record.id))
    assert "billing" not in result.model_dump_json()


def test_errors_are_tool_errors_with_our_code(api):
    missing = failure(call(api, "triage"))
    assert missing["code"] == "invalid_request"
    assert "text" in missing["detail"]
    budgets({"scope": "tenant", "period": "month", "max_usd": "0.000001"})
    assert failure(call(api, "triage", text="Hi"))["code"] == "budget_exceeded"


def test_it_is_guarded_like_the_other_routes(api, settings):
    settings.ALLOWED_HOSTS = ["127.0.0.1"]
    assert ok(api.post("/mcp", LIST, headers=ACCEPT))["result"]["tools"]  # with no session before it
    problem(api.using("").post("/mcp", LIST), 401, "unauthenticated")
    problem(api.using(add_key("reader", scopes=["read"])).post("/mcp", LIST), 403, "forbidden")
    problem(api.get("/mcp"), 405, "method_not_allowed")
    problem(api.post("/mcp", LIST, headers={"Origin": "https://elsewhere.test"}), 403, "forbidden")
    assert "ALLOWED_HOSTS" in ok(api.post("/mcp", LIST, headers={"Host": "elsewhere.test"}), 400)["detail"]
    assert "error" in ok(api.post("/mcp", [7], headers=ACCEPT), 400)
    settings.DATA_UPLOAD_MAX_MEMORY_SIZE = 10
    assert ok(api.post("/mcp", LIST), 413)["code"] == "too_large"


def test_an_idle_server_does_not_import_the_sdk():
    code = "import sys, django; django.setup(); import apps.compat.mcp.urls; sys.exit('mcp' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_shipped_capabilities_are_tools_and_chat_is_one(api, packs, provider):
    assert tools(api)["chat"].input_schema["required"] == ["message"]
    provider.script(Answer("Hello to you."))
    assert call(api, "chat", message="Hello").content[0].text == "Hello to you."
