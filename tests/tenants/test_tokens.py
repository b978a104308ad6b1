import time
from types import SimpleNamespace

import pytest

from apps.orchestrator.models import Call
from apps.tenants import tokens
from tests.support.store import run_jobs
from tests.support.world import add_key, apply, budgets, ok, problem

HELLO = [{"role": "user", "content": "Hello"}]


def as_user(api, user_id="ann", capabilities=("echo",), **fields):
    return api.using(
        ok(api.post("tokens", {"user_id": user_id, "capabilities": capabilities, **fields}))["token"]
    )


def change_key(**fields):
    apply(tenants=[{"slug": "acme", "api_keys": [{"name": "backend", **fields}]}])


def test_a_token_is_short_lived_and_for_chat_by_default(api, monkeypatch):
    minted = ok(api.post("tokens", {"userId": "ann"}))
    assert (minted["capabilities"], minted["grants"], minted["expires_in_seconds"]) == (["chat"], [], 900)
    assert ok(api.post("tokens", {"user_id": "a", "expires_in_seconds": 10**6}))["expires_in_seconds"] == 3600
    problem(api.post("tokens", {}), 400, "invalid_request")
    problem(api.using(minted["token"]).complete(), 403, "forbidden")
    problem(api.using(minted["token"][:-2]).complete(), 401, "unauthenticated")
    monkeypatch.setattr(tokens, "time", SimpleNamespace(time=lambda: time.time() + 901))
    assert "expired" in problem(api.using(minted["token"]).complete(), 401, "unauthenticated")["detail"]


def test_a_token_never_exceeds_its_key(api):
    tied = api.using(add_key("tied", user_id="bob", allowed_capabilities=["echo"]))
    problem(tied.post("tokens", {"user_id": "ann", "capabilities": ["echo"]}), 403, "forbidden")
    problem(tied.post("tokens", {"capabilities": ["triage"]}), 403, "forbidden")
    ann = as_user(api)
    ok(ann.complete("echo"))
    change_key(allowed_capabilities=["triage"])
    problem(ann.complete("echo"), 403, "forbidden")


@pytest.mark.parametrize(
    "change", [{"is_active": False}, {"key": "a-new-secret-0123456789"}, {"user_id": "bob"}]
)
def test_a_token_dies_with_its_key(api, change):
    ann = as_user(api)
    change_key(**change)
    problem(ann.complete("echo"), 401, "unauthenticated")


def test_a_token_reaches_nothing_but_its_calls(api):
    ann = as_user(api)
    for path in ("usage", "events", "hitl/gates", "models"):
        problem(ann.get(path), 403, "forbidden")
    event = {"specversion": "1.0", "id": "1", "source": "page", "type": "message.received", "data": {}}
    problem(ann.post("events", event), 403, "forbidden")
    problem(ann.post("tokens", {"user_id": "ann"}), 403, "forbidden")
    assert [row["key"] for row in ok(ann.get("capabilities"))["capabilities"]] == ["echo"]


@pytest.mark.parametrize(
    ("grant", "fields"),
    [
        ("provider", {"provider": "main"}),
        ("prompt_key", {"prompt_key": "triage"}),
        ("system_message", {"input": {"text": "Hi", "system_message": "Be brief."}}),
    ],
)
def test_options_need_their_grant(api, grant, fields):
    assert grant in problem(as_user(api).complete("echo", **fields), 403, "forbidden")["detail"]
    ok(as_user(api, capabilities=["echo", "triage"], grants=[grant]).complete("echo", **fields))


@pytest.mark.parametrize(
    ("grant", "fields"),
    [
        ("raw", {}),
        ("system_message", {"messages": [{"role": "developer", "content": "Be brief."}, *HELLO]}),
        ("tools", {"tools": [{"type": "function", "function": {"name": "look"}}]}),
    ],
)
def test_raw_calls_need_their_grants(api, grant, fields):
    for grants, status in (({"raw"} - {grant}, 403), ({"raw", grant}, 200)):
        ann = as_user(api, capabilities=["raw.chat"], grants=list(grants))
        ok(ann.post("/v1/chat/completions", {"model": "small", "messages": HELLO, **fields}), status)


def test_users_have_their_own_calls_replays_and_budgets(api):
    budgets({"scope": "user", "period": "day", "max_requests": 1})
    ann, bob, same = as_user(api), as_user(api, "bob"), {"Idempotency-Key": "1"}
    hers, his = (ok(user.complete("echo", headers=same))["id"] for user in (ann, bob))
    assert hers != his
    assert ok(ann.complete("echo", headers=same))["id"] == ok(ann.get(f"calls/{hers}"))["id"] == hers
    problem(bob.get(f"calls/{hers}"), 404, "not_found")
    problem(ann.complete("echo"), 402, "budget_exceeded")
    problem(ann.complete("echo", context={"user_id": "cat"}), 403, "forbidden")
    problem(ann.complete("echo", context={"project": "theirs"}), 403, "forbidden")


def test_a_background_call_stays_the_users(api):
    ann = as_user(api)
    first = ok(ann.complete("echo", priority="background"), 202)["id"]
    run_jobs()
    assert ok(ann.get(f"calls/{first}"))["status"] == "completed"
    second = ok(ann.complete("echo", priority="background"), 202)["id"]
    change_key(is_active=False)
    run_jobs()
    assert Call.objects.get(id=second).error["code"] == "unauthenticated"


def test_anonymous_chat_is_off_until_it_has_a_tenant(api, settings):
    apply(capabilities=[{"key": "chat", "prompt": {"system": "Help.", "user": "{{ message }}"}}])
    visitor, body = api.using(""), {"message": "Hello", "context": {"user_id": "ann", "project": "theirs"}}
    problem(visitor.post("chat", body), 401, "unauthenticated")
    settings.ANONYMOUS_TENANT = "acme"
    for path in ("chat", "/api/v1/ai-chat"):
        ok(visitor.post(path, body, headers={"Idempotency-Key": "1"}))
    assert list(Call.objects.values_list("user_id", "project")) == [("anonymous", "")] * 2
    problem(visitor.post("chat", body | {"system_message": "Be brief."}), 403, "forbidden")
    problem(visitor.complete("chat"), 401, "unauthenticated")
    problem(api.using("a-mistyped-key").post("chat", body), 401, "unauthenticated")
