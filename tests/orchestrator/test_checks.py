import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from apps.core.configfile import ConfigError
from apps.orchestrator.checks.parsing import candidates
from apps.orchestrator.checks.validators import no_new_links_or_prices
from apps.orchestrator.checks.verdict import Finding, Verdict
from apps.usage.models import Charge
from tests.standin import Answer
from tests.support.world import COST, TRIAGED, change, ok, problem

json_objects = st.dictionaries(
    st.text(max_size=5),
    st.recursive(
        st.none() | st.booleans() | st.integers(-1000, 1000) | st.text("ab{}[]\"'\\`:, \n", max_size=8),
        lambda inner: (
            st.lists(inner, max_size=3) | st.dictionaries(st.text("a{]", max_size=3), inner, max_size=3)
        ),
        max_leaves=8,
    ),
    max_size=3,
)


@pytest.mark.parametrize(
    "text",
    [
        '{"a": 1}',
        '{"a": 1}\n[1]',
        '```json\n{"a": 1}\n```',
        "Here's the answer: {\"a\": 1}. That's all.",
        "{'a': 1,}",
        "{a: 1}",
        '<think>maybe {"a": 2</think>{"a": 1}',
    ],
)
def test_json_is_found_in_a_reply(text):
    assert next(candidates(text)) == {"a": 1}


@given(json_objects, st.sampled_from(["%s", "Sure: %s Done.", "```json\n%s\n```"]))
def test_any_object_survives_its_wrapping(value, wrapping):
    assert next(candidates(wrapping % json.dumps(value))) == value


@given(json_objects, st.data())
def test_a_truncated_object_is_never_repaired(value, data):
    text = json.dumps(value)
    assert list(candidates(text[: data.draw(st.integers(1, len(text) - 1))])) == []


@pytest.mark.parametrize(
    ("severities", "score", "passed"),
    [
        ([], 100, True),
        (["critical"], 60, False),
        (["high", "high"], 60, True),
        (["high", "high", "low"], 55, False),
    ],
)
def test_scores(severities, score, passed):
    verdict = Verdict(None, [Finding("x", severity) for severity in severities], 60)
    assert (verdict.score, verdict.passed) == (score, passed)


def test_an_invalid_answer_is_retried_with_feedback_and_both_are_charged(api, provider):
    provider.script(Answer({"queue": "billing"}))
    body = ok(api.complete())

    assert (body["attempts"], body["usage"]["cost_usd"], body["degraded"]) == (2, "0.00011", False)
    *_, feedback, prompt = provider.requests[1].messages
    assert '"confidence" is a required property' in feedback["content"]
    assert prompt["content"] == "My invoice is wrong"
    assert ok(api.get("usage"))["requests"] == 1


def test_three_invalid_answers_are_a_502_and_three_charges(api, provider):
    provider.default = Answer("I would rather not.")
    body = problem(api.complete(), 502, "output_invalid")

    assert body["scores"] == [60, 60, 60]
    assert body["findings"][0]["severity"] == "critical"
    assert list(Charge.objects.values_list("cost_nano", flat=True)) == [COST] * 3
    assert ok(api.get(f"calls/{body['call_id']}"))["status"] == "failed"


def test_two_invalid_answers_bring_the_upgrade(api, provider):
    change(upgrade_to="large")
    provider.script(Answer("no"), Answer("no"))
    assert ok(api.complete())["model"] == "large-1"
    assert [request.model for request in provider.requests] == ["small-1", "small-1", "large-1"]


def test_a_cut_off_answer_fails_even_if_it_parses(api, provider):
    provider.script(Answer(TRIAGED, finish="cut_off"))
    assert ok(api.complete())["attempts"] == 2


def test_a_blocked_answer_is_charged(api, provider):
    provider.script(Answer("", finish="blocked"))
    problem(api.complete(), 422, "output_blocked")
    assert Charge.objects.get().cost_nano == COST


@pytest.mark.parametrize(
    ("fields", "names"),
    [
        ({"output_schema": {"type": "objekt"}}, "output_schema: This is not a valid JSON Schema, at type"),
        ({"input_schema": {"$ref": "file:///schema.json"}}, "input_schema"),
        ({"validators": [{"kind": "sms.max_segment"}]}, "Did you mean 'sms.max_segments'"),
        ({"validators": [{"kind": "sms.max_segments", "max": "two"}]}, "max: should be a valid integer"),
        ({"rules": ["nope"]}, "rules: There is no rule 'nope'"),
    ],
)
def test_a_broken_capability_is_refused_on_save(world, fields, names):
    with pytest.raises(ConfigError, match=names):
        change(**fields)


@pytest.mark.parametrize(
    ("answer", "data", "problems"),
    [
        ("It is $1,299.00, see Example.com/book.", {"a": "1299 USD at https://example.com/book"}, 0),
        ("It is $80.", {"business": {"price": 80}}, 0),
        ("Call at 3.30, e.g. today.Thanks", {}, 0),
        ("It is $3.", {"message": "Come at 3"}, 1),
        ("Only 20 dollars or 15€", {}, 2),
        ("See bit.ly/x or www.example.org", {"a": "bit.ly/y"}, 2),
    ],
)
def test_links_and_prices_must_come_from_the_input(answer, data, problems):
    assert len(list(no_new_links_or_prices(answer, data))) == problems
