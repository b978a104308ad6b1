import pytest

from tests.standin import Answer, Failure
from tests.support.world import ok, problem

NIGHT = {"room_type": "Double", "current_rate": 101, "min_rate": 80, "max_rate": 150, "occupancy": 0}
STAY = {"reservation": {"nights": 2}, "offers": [{"id": "spa", "price": 40}, {"id": 7}, "Breakfast"]}


def run(api, capability, data):
    return api.post("complete", {"capability": capability, "input": data})


def rate(amount):
    return Answer({"rate": amount, "rationale": "Demand.", "confidence": 0.5})


def offers(*ids, reason="It suits a short stay."):
    return {"offers": [{"id": name, "reason": reason} for name in ids]}


@pytest.mark.parametrize("amount", [106.05, 95.95])
def test_a_change_of_five_percent_needs_no_review(api, packs, provider, amount):
    provider.script(rate(amount))
    assert ok(run(api, "pricing.suggest", NIGHT))["output"]["change_percent"] == 5
    assert "percentage): 0" in provider.requests[0].messages[-1]["content"]


@pytest.mark.parametrize("amount", [106.051, 95.94])
def test_a_larger_change_either_way_is_held(api, packs, provider, amount):
    provider.script(rate(amount))
    body = ok(run(api, "pricing.suggest", NIGHT), 202)
    assert body["gate_id"]
    assert body["output"] is None


def test_a_rate_outside_the_bounds_is_sent_back(api, packs, provider):
    provider.script(rate(151), rate(79), rate(102))
    assert ok(run(api, "pricing.suggest", NIGHT))["output"]["rate"] == 102
    assert "at most 150" in str(provider.requests[1].messages)
    assert "at least 80" in str(provider.requests[2].messages)


def test_impossible_bounds_are_refused_before_any_model(api, packs, provider):
    body = problem(run(api, "pricing.suggest", NIGHT | {"min_rate": 200}), 400, "invalid_request")
    assert "min_rate" in body["detail"]
    assert not provider.requests


@pytest.mark.parametrize(
    ("capability", "data", "expected"),
    [
        ("pricing.suggest", NIGHT, {"rate": 101, "change_percent": 0}),
        ("upsell.recommend", STAY, {"offers": []}),
    ],
)
def test_an_outage_changes_nothing_for_the_guest(api, packs, provider, capability, data, expected):
    provider.default = Failure(503)
    body = ok(run(api, capability, data))
    assert body["degraded"]
    assert {name: body["output"][name] for name in expected} == expected


@pytest.mark.parametrize("bad", [offers("golf"), offers("spa", "spa"), offers("spa", reason="Only $5.")])
def test_only_the_inputs_offers_are_recommended(api, packs, provider, bad):
    provider.script(Answer(bad), Answer(offers("Breakfast", 7, "spa")))
    assert ok(run(api, "upsell.recommend", STAY))["output"] == offers("Breakfast", 7, "spa")


def test_no_offers_need_no_model(api, packs, provider):
    assert ok(run(api, "upsell.recommend", STAY | {"offers": []}))["output"] == {"offers": []}
    assert not provider.requests


@pytest.mark.parametrize(("severity", "status"), [("medium", 200), ("high", 202)])
def test_only_a_severe_anomaly_is_held(api, packs, provider, severity, status):
    found = {"is_anomaly": True, "severity": severity, "reasons": ["Five cards were tried."]}
    provider.script(Answer(found | {"is_anomaly": False}), Answer(found | {"reasons": []}), Answer(found))
    ok(run(api, "anomaly.detect", {"payment": {"amount": 900}}), status)
    assert len(provider.requests) == 3


def test_an_anomaly_check_needs_something_to_check(api, packs):
    assert "booking" in problem(run(api, "anomaly.detect", {"history": []}), 400, "invalid_request")["detail"]
