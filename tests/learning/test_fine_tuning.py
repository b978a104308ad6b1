import json

from apps.hitl import services
from apps.hitl.models import Gate
from apps.learning import fine_tuning
from apps.prompts import lifecycle
from apps.prompts.models import Prompt
from tests.learning.reviewing import review
from tests.support.world import OTHER_KEY, TRIAGED, add_key, problem


def test_the_export_holds_what_people_approved_as_it_was_asked(api, provider, monkeypatch):
    monkeypatch.setattr(fine_tuning, "BATCH", 2)
    edit = {"queue": "al@example.com", "confidence": 1}
    review(api, "I am al@example.com", output=edit)
    sent = provider.requests[-1].body["messages"]
    lifecycle.promote(Prompt.objects.create(key="triage", user="Ticket: {{ text }}"), "root", "a test")
    review(api, "one\ntwo", "accepted")
    review(api, "three", "accepted")
    review(api, "refused", "rejected", justification="No")
    review(api, "another capability", "accepted", capability="echo")
    review(api.using(OTHER_KEY), "another tenant", "accepted")
    api.complete(text="nobody looked", hold_for_review=True)
    services.close(Gate.objects.get(status="open"), Gate.Status.ACCEPTED, auto=True)

    response = api.get("evals/fine-tuning", capability="triage")
    assert response.headers["transfer-encoding"] == "chunked"
    first, *rest = [json.loads(line)["messages"] for line in response.content.splitlines()]
    assert first[:-1] == sent
    assert json.loads(first[-1]["content"]) == {"queue": "[EMAIL_1]", "confidence": 1}
    assert [turns[-2]["content"] for turns in rest] == ["Ticket: one\ntwo", "Ticket: three"]
    assert json.loads(rest[0][-1]["content"]) == TRIAGED


def test_the_export_needs_a_manage_key_and_a_capability(api):
    problem(api.using(add_key("plain")).get("evals/fine-tuning", capability="triage"), 403, "forbidden")
    narrow = add_key("narrow", scopes=["manage"], allowed_capabilities=["echo"])
    problem(api.using(narrow).get("evals/fine-tuning", capability="triage"), 403, "forbidden")
    problem(api.get("evals/fine-tuning", capability="nope"), 404, "not_found")
    assert "capability" in api.get("evals/fine-tuning").json()["detail"]
