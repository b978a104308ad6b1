from datetime import timedelta

import pytest
from django.utils import timezone

from apps.evals import runs, tasks, trials
from apps.evals.models import Result, Run
from apps.events.models import Event
from apps.hitl.models import Gate
from apps.packs.models import OptOut
from apps.usage import recovery
from apps.usage.models import Charge, Counter
from tests.evals.support import BILLING, SALES, active, draft, finished, make_suite
from tests.standin import Answer, Failure
from tests.support.store import run_jobs
from tests.support.world import COST, TRIAGED, apply, budgets, change, hosted, model, ok, problem

JUDGED = {"input": {"text": "My invoice is wrong"}, "rubric": "Goes to billing."}
PASS = Answer({"reason": "It does.", "verdict": "pass"})


def a_day_passes():
    yesterday = timezone.now() - timedelta(days=1)
    Run.objects.update(created_at=yesterday)
    Result.objects.update(answered_at=yesterday)


def test_a_run_scores_each_case_and_names_one_that_cannot_be_rendered(world):
    run = finished(make_suite(BILLING, SALES, {"name": "no text", "input": {}}, pass_rate=0))

    assert (run.status, run.done, run.passed, run.errors, run.cost_nano) == ("red", 3, 1, 1, 2 * COST)
    assert "no text" in run.reason
    passed, failed, _ = run.results.all()
    assert (passed.output, passed.cost_nano, passed.model) == (TRIAGED, COST, "main/small-1")
    assert failed.why == 'queue is "billing", not "sales".'
    assert Event.objects.get(type="eval.run_completed").data["status"] == "red"
    assert finished(make_suite()).reason == "There are no cases."


def test_an_eval_uses_no_cache_fallback_gate_or_business_event(api, provider):
    change(cache_ttl_seconds=60, fallback_output=TRIAGED)
    ok(api.complete())
    change(review={"always": True}, event="ticket.sorted")
    assert finished(make_suite(BILLING)).status == "green"
    assert len(provider.requests) == 2
    assert not Gate.objects.exists()
    assert not Event.objects.filter(type="ticket.sorted").exists()

    provider.default = Failure(503)
    assert finished(make_suite(SALES)).errors == 1


def test_an_eval_records_no_opt_out(world, packs):
    stop = {"input": {"message": "STOP"}, "expected": {"intent": "opt_out"}}
    assert finished(make_suite(stop, capability="sms_classify")).status == "green"
    assert not OptOut.objects.exists()


def test_evals_and_their_judge_move_only_the_evals_budget_which_is_never_unbounded(world, provider, settings):
    budgets({"max_usd": 0})
    provider.script(Answer(TRIAGED), PASS)
    assert finished(make_suite(JUDGED)).status == "green"
    assert {key.split("|")[2] for key in Counter.objects.values_list("key", flat=True)} == {"evals"}
    assert recovery.reconcile(repair=False) == []

    settings.EVAL_BUDGET_USD = 0
    assert "budget of this tenant's evals" in finished(make_suite(BILLING)).results.get().error


def test_a_tenants_suite_runs_as_that_tenant_and_its_policy_binds_the_judge(world, provider, backup):
    apply(tenants=[{"slug": "other", "policy": {"allowed_providers": ["backup"]}}])
    backup.script(Answer(TRIAGED), PASS)
    assert finished(make_suite(JUDGED, tenant="other")).status == "green"
    assert not provider.requests
    assert {charge.tenant.slug for charge in Charge.objects.all()} == {"other"}


def test_no_verdict_is_an_error_and_a_retry_pays_only_for_the_judge(api, provider):
    suite = make_suite(JUDGED, pass_rate=0)
    provider.default = Answer("I cannot say.")
    provider.script(Answer(TRIAGED))
    run = finished(suite)
    assert run.status == "red"
    assert "The judge gave no verdict" in run.results.get().error

    provider.reset()
    provider.script(PASS)
    retry = finished(suite)
    assert retry.status == "green"
    [request] = provider.requests
    assert "billing" in request.messages[-1]["content"]
    assert "Goes to billing" not in request.messages[0]["content"]
    assert retry.cost_nano == 10 * COST
    problem(api.post("complete", {"capability": "eval.judge", "input": {"case": {}}}), 403, "forbidden")


def test_the_same_content_is_paid_for_once_a_day(world, provider):
    suite = make_suite(BILLING)
    first = finished(suite, draft())
    assert finished(suite, first.prompt) == first
    assert finished(suite, draft()).cost_nano == 0
    suite.cases.create(**SALES)
    finished(suite, first.prompt)
    assert len(provider.requests) == 2

    a_day_passes()
    assert finished(suite, first.prompt).cost_nano == 2 * COST


def test_a_run_that_dies_after_its_calls_goes_on_without_paying_again(world, provider, monkeypatch, settings):
    settings.RETRY_SECONDS = 0
    save, faults = trials._save, [RuntimeError("died")] * 2

    def die_twice(run, result):
        if faults:
            raise faults.pop()
        save(run, result)

    monkeypatch.setattr(trials, "_save", die_twice)
    run = finished(make_suite(*({"input": {"text": str(number)}} for number in range(6))))
    assert (run.status, run.cost_nano, len(provider.requests), faults) == ("green", 6 * COST, 6, [])


def test_a_draft_edited_while_its_run_waits_is_not_green(world):
    version = draft()
    run = runs.start(make_suite(BILLING), version, actor="test")
    version.user = "Edited {{ text }}"
    version.save()
    run_jobs()
    assert "edited during the run" in run.results.get().error


def test_a_refused_answer_fails_and_a_correction_must_pass_whatever_the_rate(world):
    again = {"input": {"text": "x"}, "refused": TRIAGED | {"confidence": 0.2}}
    assert finished(make_suite(BILLING, again, pass_rate=0.5)).status == "green"
    run = finished(make_suite(BILLING, again | {"is_correction": True}, pass_rate=0.5))
    assert "corrections must pass" in run.reason


@pytest.mark.parametrize(
    ("differs", "verdict", "status"),
    [
        ({"confidence": 0.1, "length": 9}, None, "green"),
        ({"queue": "sales", "reply": "Other words"}, None, "red"),
        ({"reply": "Other words"}, "pass", "green"),
        ({"reply": "Other words"}, "fail", "red"),
    ],
)
def test_a_corrections_choices_must_match_and_its_text_is_judged(world, provider, differs, verdict, status):
    properties = {"queue": {"enum": ["billing", "sales"]}, "length": {"type": "integer", "readOnly": True}}
    change(output_schema={"type": "object", "properties": properties})
    answer = TRIAGED | {"reply": "We will refund you."}
    provider.script(Answer(answer), Answer({"reason": "So.", "verdict": verdict}))
    run = finished(make_suite({"input": {"text": "x"}, "expected": answer | differs, "is_correction": True}))
    assert (run.status, run.errors, len(provider.requests)) == (status, 0, 2 if verdict else 1)


@pytest.mark.parametrize(
    ("scorer", "expected", "passes"),
    [
        ("exact", TRIAGED, True),
        ("exact", {"queue": "billing"}, False),
        ({"kind": "regex", "field": "queue", "regex": "^bill"}, None, True),
        ({"kind": "regex", "regex": "billing", "must_match": False}, None, False),
        ({"kind": "similarity", "field": "queue", "at_least": 0.99}, "invoice", True),
        ({"kind": "similarity", "field": "queue", "at_least": 0.99}, "x", False),
    ],
)
def test_scorers(world, provider, scorer, expected, passes):
    apply(providers=[hosted("main", provider, model("vec-1", "embedding"))])
    run = finished(make_suite({"input": {"text": "x"}, "expected": expected}, scorers=[scorer]))
    assert (run.passed, run.errors) == (passes, 0)
    assert not Charge.objects.filter(is_eval=False).exists()


def test_classification_reports_precision_recall_and_the_matrix(world):
    report = finished(
        make_suite(BILLING, SALES, scorers=[{"kind": "classification", "field": "queue"}])
    ).classification
    assert (report["precision"], report["recall"], report["f1"]) == (0.25, 0.5, pytest.approx(1 / 3))
    assert (report["labels"], [row["given"] for row in report["rows"]]) == (
        ["billing", "sales"],
        [[1, 0], [1, 0]],
    )


def test_drift_runs_only_versions_in_real_use_and_reports_a_fall(api, provider):
    def night():
        a_day_passes()
        tasks.run_for_drift()
        run_jobs()
        return Run.objects.count(), Event.objects.filter(type="eval.drift_detected").count()

    finished(make_suite(BILLING), active())
    assert night() == (1, 0)
    ok(api.complete())
    assert night() == (2, 0)
    provider.default = Answer(TRIAGED | {"queue": "sales"})
    assert night() == (3, 1)
    assert night() == (4, 1)
