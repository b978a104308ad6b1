import html
import re
import threading
from contextlib import closing

from django.db import connection

from apps.events.models import Event
from apps.hitl.models import Gate
from apps.orchestrator.capabilities import EVALS_ONLY
from apps.orchestrator.models import Call, Capability
from apps.providers.models import Provider
from apps.usage.models import Budget
from tests.console.pages import as_member, call_url, newest, words
from tests.standin import Answer
from tests.support.servers import eventually
from tests.support.world import apply, change


def post(client, capability, mode="form", **fields):
    data = {name.replace("input_", "input-"): value for name, value in fields.items()}
    return client.post(f"/admin/playground/?tenant=acme&capability={capability}&mode={mode}", data)


def test_the_form_follows_the_schema_and_gives_typed_values(world, admin_client):
    properties = {
        "text": {"type": "string", "description": "<i>Theirs</i>"},
        "size": {"enum": ["small", 0]},
        "count": {"type": "integer", "minimum": 0},
        "rate": {"type": ["number", "null"]},
        "urgent": {"type": "boolean"},
        "tags": {"type": "array"},
        "note": {"type": "string"},
    }
    change("echo", input_schema={"type": "object", "required": ["text", "tags"], "properties": properties})
    typed = {"text": "a\r\nb", "size": 1, "count": 0, "rate": "1.5", "urgent": 1, "tags": "[]", "note": ""}
    given = {f"input_{name}": value for name, value in typed.items()}
    page = words(post(admin_client, "echo", **given))
    assert "Answered by main/small-1" in page and "<i>Theirs</i>" in page and "Cost $0.000055" in page
    assert newest().input == {"text": "a\nb", "size": 0, "count": 0, "rate": 1.5, "urgent": False, "tags": []}

    mistakes = {
        "Invalid request input.count:": {"input_count": -1},
        "This is not valid JSON": {"input_tags": "[1,"},
        "nested more than": {"input_tags": "[" * 99 + "]" * 99},
        "This field is required": {"input_text": ""},
    }
    for says, mistake in mistakes.items():
        assert says in words(post(admin_client, "echo", **given | mistake))
    assert "The input is an object" in words(post(admin_client, "echo", "json", json="[1]"))
    assert Call.objects.count() == 1
    post(admin_client, "echo", "json", json='{"text": "x", "tags": [], "more": 1}')
    assert newest().input["more"] == 1


def test_every_shipped_capability_has_a_form(world, packs, admin_client):
    for key, schema in Capability.objects.exclude(rules=[EVALS_ONLY]).values_list("key", "input_schema"):
        page = admin_client.get("/admin/playground/", {"capability": key, "mode": "form"})
        wanted = (schema or {}).get("properties", ["text"])
        assert set(re.findall(r'name="input-(\w+)"', page.text)) == set(wanted), key


def test_a_run_is_moderated_and_says_what_review_would_do_but_nothing_follows(world, admin_client, provider):
    change(review={"always": True}, event="ticket.sorted")
    apply(moderation={"rules": [{"name": "rude", "category": "rude", "words": ["idiot"]}]})
    events = Event.objects.count()
    page = words(post(admin_client, "triage", input_text="Hello"))
    assert "would be held for review Every answer of this kind is checked" in page and '"billing"' in page
    assert "Input blocked" in words(post(admin_client, "triage", input_text="You idiot"))
    assert (Gate.objects.count(), Event.objects.count(), len(provider.requests)) == (0, events, 1)
    Provider.objects.get().delete()
    assert "add a model that fits" in words(post(admin_client, "triage", input_text="Hello"))


def test_two_models_are_compared_under_a_budget_that_reserves_for_one(world, admin_client, provider):
    Budget.objects.filter(scope="tenant").update(max_usd="0.002")
    refused = threading.Event()

    def watch():
        with closing(connection):
            eventually(Call.objects.filter(status="failed").exists)
        refused.set()

    threading.Thread(target=watch, daemon=True).start()
    provider.script(Answer("One", wait_for=refused), Answer("Two"))
    page = words(post(admin_client, "echo", input_text="Hi", first="main/small-1", second="main/large-1"))
    assert "Answered by main/small-1" in page and "Answered by main/large-1" in page
    assert (Call.objects.count(), len(provider.requests)) == (3, 2)


def test_each_model_in_a_chat_has_its_own_turns(world, admin_client, provider):
    models = {"first": "main/small-1", "second": "main/large-1"}
    provider.script(Answer("One"), Answer("Two"))
    page = post(admin_client, "echo", "chat", input_text="Hi", **models)
    carried = {
        name: html.unescape(v) for name, v in re.findall(r'name="(\w+_turns)" value="(.*?)"', page.text)
    }
    post(admin_client, "echo", "chat", input_text="And?", **models, **carried)
    said = {request.model: text for request, text in zip(provider.requests, ["One", "Two"], strict=False)}
    heard = {
        request.model: [turn["content"] for turn in request.messages] for request in provider.requests[2:]
    }
    assert heard == {model: ["Hi", said[model], "And?"] for model in ("small-1", "large-1")}

    last = newest()
    admin_client.post(call_url(last.id, "replay"))
    assert [turn["content"] for turn in provider.requests[4].messages] == heard[last.model]
    assert "damaged" in words(post(admin_client, "echo", "chat", input_text="Hi", first_turns="[1]"))


def test_it_is_for_prompt_editors_and_their_tenants_capabilities(world, provider):
    apply(tenants=[{"slug": "acme", "allowed_capabilities": ["echo"]}])
    editor = as_member("prompt_editor")
    assert "acme cannot run “triage”" in words(post(editor, "triage", input_text="Hi"))
    assert post(as_member("owner", tenant="other"), "echo", input_text="Hi").status_code == 404
    assert as_member("viewer").get("/admin/playground/").status_code == 403
    assert provider.requests == []
    assert "Answered by" in words(post(editor, "echo", input_text="Hi"))

    page = f"/admin/orchestrator/capability/{Capability.objects.get(key='echo').id}/change/"
    assert "Try it" in editor.get(page).text
    assert editor.post(page, {"description": "Mine"}).status_code == 403


def test_a_new_capability_is_not_saved_with_a_prompt_that_does_not_fit(store, admin_client):
    form = {"key": "new", "route": "small", "pass_score": 60, "top_k": 5, "cache_ttl_seconds": 0}
    form |= {"on_moderator_outage": "pass", "input_schema": '{"properties": {"message": {}}}'}
    for user, says in {"{{ mesage }}": "Did you mean", "{% if %}": "not a valid template"}.items():
        assert says in admin_client.post("/admin/orchestrator/capability/add/", form | {"user": user}).text
    assert not Capability.objects.exists()
