import json

from apps.evals.models import Case, Suite
from apps.learning import examples
from apps.prompts import lifecycle
from apps.prompts.models import Prompt
from apps.tenants.models import Tenant
from tests.learning.reviewing import adopted
from tests.standin import Answer
from tests.support.store import run_jobs
from tests.support.world import OTHER_KEY, add_key, budgets, change, ok, problem

ASK = {"capability": "triage"}
SCHEMA = {"properties": {"queue": {"enum": ["a", "b"]}}}


def suggest(api):
    report = ok(api.post("evals/suggestions", ASK), 202)
    return report, Prompt.objects.get(pk=report["suggested"]["prompt_id"])


def test_selection_spreads_over_labels_then_wording_within_the_allowance():
    rows = [("the tap drips", "a"), ("the tap drips again", "a"), ("no heat", "a"), ("refund", "b")]
    rows += [("The tap  drips", "a"), ("long " * 400, "b")]
    candidates = [{"input": {"text": text}, "output": {"queue": queue}} for text, queue in rows]

    def texts(**limits):
        return [each["input"]["text"] for each in examples.choose(candidates, schema=SCHEMA, **limits)]

    assert texts(tokens=200, at_most=9) == ["the tap drips", "refund", "no heat", "the tap drips again"]
    assert texts(tokens=30, at_most=9) == texts(tokens=200, at_most=2) == ["the tap drips", "refund"]


def test_both_versions_are_scored_on_cases_that_neither_was_shown(api, provider):
    change(output_schema={"type": "object", "properties": {"queue": {"enum": ["billing", "repairs"]}}})
    texts = {"The tap drips", "No heat upstairs", "A window is stuck"}
    for text in sorted(texts):
        adopted(api, text)
    shared = Suite.objects.create(name="shared", capability="triage")
    Case.objects.create(suite=shared, input={"text": "My invoice"}, expected={"queue": "billing"})
    Case.objects.create(suite=shared, input={"text": "the tap DRIPS"}, expected={"queue": "repairs"})
    report, draft = suggest(api)
    assert (draft.status, draft.tenant.slug, report["examples_added"]) == ("draft", "acme", 2)
    assert not report["suggested"]["finished"]
    provider.requests.clear()
    run_jobs()
    unseen = texts - {example["input"]["text"] for example in draft.examples} | {"My invoice"}
    asked = [request.body["messages"][-1]["content"] for request in provider.requests]
    assert sorted(asked) == sorted([*unseen] * 2)
    report = ok(api.get(f"evals/suggestions/{report['id']}"))
    for side in ("current", "suggested"):
        assert [report[side][name] for name in ("passed", "total", "finished")] == [1, 2, True]
    assert lifecycle.blockers(draft, "promote")
    problem(api.using(OTHER_KEY).get(f"evals/suggestions/{report['id']}"), 404, "not_found")


def test_a_green_run_on_the_unseen_cases_does_not_open_the_gate(api, provider):
    for text in ("The tap drips", "No heat upstairs", "A window is stuck"):
        adopted(api, text)
    provider.default = Answer({"queue": "repairs", "confidence": 0.9})
    report, draft = suggest(api)
    run_jobs()
    assert ok(api.get(f"evals/suggestions/{report['id']}"))["suggested"]["passed"] == 1
    assert lifecycle.blockers(draft, "canary")


def test_one_tenants_text_stays_its_own(api, provider):
    theirs = adopted(api.using(OTHER_KEY), "Their secret")
    problem(api.post("evals/suggestions", ASK), 412, "precondition_failed")
    adopted(api, "Our words")
    moved = adopted(api, "Our moved words")
    Case.objects.filter(pk=moved.pk).update(suite=theirs.suite)
    _, draft = suggest(api)
    assert [example["input"]["text"] for example in draft.examples] == ["Our words"]
    assert [prompt.examples for prompt in Prompt.objects.filter(key="triage").exclude(pk=draft.pk)] == [[]]
    assert not Suite.objects.filter(tenant=None).exists()
    assert not Suite.objects.get(tenant=Tenant.objects.get(slug="other")).runs.exists()


def test_an_examples_placeholder_is_never_restored_to_a_live_callers_value(api, provider):
    adopted(api, "Write to al@example.com [ORDER_7]", output={"queue": "al@example.com", "confidence": 1})
    _, draft = suggest(api)
    assert draft.examples[0]["input"] == {"text": "Write to [EXAMPLE_EMAIL_1] [ORDER_7]"}
    lifecycle.promote(draft, "root", "a test")
    provider.default = Answer(draft.examples[0]["output"])
    assert ok(api.complete(text="I am bo@example.com"))["output"]["queue"] == "[EXAMPLE_EMAIL_1]"
    assert json.dumps(provider.requests[-1].body).count("[EMAIL_1]") == 1
    problem(api.post("evals/suggestions", ASK), 412, "precondition_failed")


def test_bad_requests_name_their_cause(api):
    problem(api.using(add_key("plain")).post("evals/suggestions", ASK), 403, "forbidden")
    assert (
        "nope" in problem(api.post("evals/suggestions", {"capability": "nope"}), 404, "not_found")["detail"]
    )
    assert "tenant" in api.post("evals/suggestions", ASK | {"tenant": "other"}).json()["detail"]


def test_scoring_stops_at_the_tenants_own_evals_budget(api, provider):
    adopted(api, "The tap drips")
    shared = Suite.objects.create(name="shared", capability="triage")
    Case.objects.create(suite=shared, input={"text": "My invoice"}, expected={"queue": "billing"})
    budgets({"scope": "evals", "max_usd": 0})
    provider.requests.clear()
    report, _ = suggest(api)
    run_jobs()
    report = ok(api.get(f"evals/suggestions/{report['id']}"))
    assert not provider.requests
    assert report["current"]["errors"] == report["suggested"]["errors"] == 1
