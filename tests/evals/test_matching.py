import pytest

from apps.evals.matching import differences


@pytest.mark.parametrize(
    ("expected", "actual", "matches"),
    [
        ("007", "007", True),
        ("007", "7", False),
        ("007", 7, True),
        (7, "7", True),
        ("0.50", 0.5, True),
        ("TRUE", True, True),
        ("false", True, False),
        ("maybe", False, False),
        (True, 1, False),
        ("sNaN", 1, False),
        (" Billing", "billing", True),
        ({"a": {"b": "1"}}, {"a": {"b": 1, "c": 2}}, True),
        ({"a": "none"}, {}, False),
        (["a"], ["a", "b"], False),
    ],
)
def test_field_match(expected, actual, matches):
    assert (not list(differences(expected, actual))) is matches
