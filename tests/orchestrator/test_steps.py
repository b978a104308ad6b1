from apps.orchestrator.models import Call
from tests.standin import Failure
from tests.support.world import budgets, change, ok


def steps_of(reply):
    call = Call.objects.get(id=reply["id"])
    steps = call.timed_steps()
    assert steps[0].started_ms + sum(step.latency_ms for step in steps) == call.latency_ms
    return {step.name: step for step in steps}


def test_a_call_records_the_steps_that_had_work_with_their_attempts(api, provider, backup):
    change(cache_ttl_seconds=60, consensus={"fields": ["queue"]})
    provider.script(Failure(503))
    first = ok(api.complete())
    steps = steps_of(first)
    assert list(steps) == ["prepare", "cache", "generate", "consensus"]
    assert [attempt["outcome"] for attempt in steps["generate"].attempts] == ["overloaded", "passed"]
    assert [attempt["outcome"] for attempt in steps["consensus"].attempts] == ["passed"]

    steps = steps_of(ok(api.complete()))
    assert list(steps) == ["prepare", "cache"]
    assert steps["cache"].note == first["id"]


def test_a_fallback_output_keeps_the_error_behind_it_until_content_is_dropped(api):
    change(fallback_output={"queue": "other", "confidence": 0})
    budgets({"scope": "tenant", "period": "day", "max_usd": "0.00000001"})
    assert "The daily budget of this tenant" in steps_of(ok(api.complete()))["fallback"].note
    call = Call.objects.get()
    call.drop_content()
    assert [step.note for step in call.timed_steps()] == ["", "", ""]
