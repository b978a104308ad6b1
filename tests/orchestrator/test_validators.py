import pytest

from apps.core.configfile import ConfigError
from apps.orchestrator.checks.verdict import bind_checks
from tests.standin import Answer
from tests.support.world import TRIAGED, change, ok

DATA = {
    "text": "She said “it’s  fine”\nand left the café.",
    "title": "Notes",
    "limits": {"low": 0, "high": "20"},
    "offers": [{"id": "spa"}, {"id": 1}],
    "tags": ["a", "b"],
}


def findings(kind, value, **options):
    (check,) = bind_checks([{"kind": kind, "field": "x", **options}])
    return [finding.message for finding in check.run({"x": value}, DATA)]


@pytest.mark.parametrize(
    ("kind", "value", "options"),
    [
        ("length", "abc", {"min": 3, "max": 3}),
        ("length", [], {"max": 0}),
        ("pattern", "Order AB-12 is late", {"regex": r"AB-\d+"}),
        ("pattern", "a" * 5000 + "!", {"regex": r"^(\w+\s?)*$", "must_match": False}),
        ("range", 0, {"min": "limits.low", "max": "limits.high"}),
        ("range", 20, {"min": "absent", "max": 20}),
        ("quote", 'said "it\'s fine" and left the cafe\u0301', {}),
        ("quote", ["Notes", "and left"], {}),
        ("from_input", 1, {"path": "offers.*.id"}),
        ("from_input", ["b", "spa"], {"path": ["tags", "offers.*.id"]}),
        ("unique", ["Aa", "aa", 1, True, "1"], {}),
    ],
)
def test_a_good_value_passes(kind, value, options):
    assert findings(kind, value, **options) == []


@pytest.mark.parametrize(
    ("kind", "value", "options", "says"),
    [
        ("length", "abcd", {"max": 3}, "has 4 characters and may have at most 3"),
        ("length", "  ", {"min": 1}, "has 0 characters and needs at least 1"),
        ("length", [1], {"min": 2}, "has 1 item and needs at least 2"),
        ("length", 5, {"max": 9}, "must be text or a list"),
        ("pattern", "x", {"regex": r"^\d+$"}, r"must match the regular expression ^\d+$"),
        ("pattern", "FREE!", {"regex": "(?i)free", "must_match": False}, "must not contain"),
        ("pattern", "x", {"regex": "y", "message": "must name y"}, "must name y"),
        ("range", -1, {"min": "limits.low"}, "is -1 and must be at least 0 (the input's limits.low)"),
        ("range", 1234567.5, {"max": "10"}, "is 1234567.5 and must be at most 10"),
        ("range", True, {"max": 10}, "must be a number"),
        ("range", 1, {"max": "title"}, "could not be checked"),
        ("quote", "Notes", {"source": "text"}, '"Notes" is not in the input\'s text'),
        ("quote", "café. Notes", {}, "is not in the input"),
        ("quote", " ", {}, "is not in the input"),
        ("from_input", "golf", {"path": "offers.*.id"}, 'use one of "spa", 1'),
        ("from_input", True, {"path": "offers.*.id"}, "true is not among"),
        ("from_input", "a", {"path": "absent"}, "it has none"),
        ("unique", ["a b", " A  b"], {"ignore_case": True}, "2 times"),
        ("unique", [{"a": 1, "b": [2]}, {"b": [2], "a": 1}], {}, "2 times"),
        ("unique", [{"id": 1, "n": 1}, {"id": 1, "n": 2}], {"by": "id"}, "has the id 1 2 times"),
    ],
)
def test_a_finding_says_what_to_change(kind, value, options, says):
    (message,) = findings(kind, value, **options)
    assert says in message


@pytest.mark.parametrize(
    ("setting", "says"),
    [
        ({"kind": "pattern", "regex": "(a"}, "regex: is not a valid regular expression: unclosed group"),
        ({"kind": "pattern", "regex": "(?=a)"}, "look-around"),
        ({"kind": "pattern"}, "regex: this field is required"),
        ({"kind": "length", "max": -1}, "max: should be greater than or equal to 0"),
        ({"kind": "range", "max": [1]}, "range: max"),
        ({"kind": "from_input"}, "path: this field is required"),
    ],
)
def test_a_mistake_is_refused_on_save(world, setting, says):
    with pytest.raises(ConfigError, match=says):
        change(validators=[setting])


def test_the_model_is_told_what_to_fix(api, provider):
    change(validators=[{"kind": "length", "field": "queue", "max": 7}])
    provider.script(Answer(TRIAGED | {"queue": "billing and invoices"}))

    assert ok(api.complete())["output"] == TRIAGED
    assert "queue: has 20 characters and may have at most 7" in str(provider.requests[1].messages)
