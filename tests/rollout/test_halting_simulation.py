import pytest

from apps.rollout import statistics
from benchmarks.canary import BASE_RATES, halts


@pytest.mark.parametrize("base", BASE_RATES)
def test_a_canary_20_points_worse_is_halted(base):
    assert len(halts(base, 0.2, runs=30, calls=20_000)) == 30


@pytest.mark.parametrize("base", BASE_RATES)
def test_an_equal_canary_survives_hundreds_of_looks(base):
    assert len(halts(base, 0, runs=100, calls=4000)) < 5


def test_a_better_canary_is_never_halted():
    assert not statistics.is_clearly_worse(0, 1000, 10_000, 20_000)


def test_intervals_match_newcombes_worked_example():
    change = statistics.difference(statistics.rate(56, 70), statistics.rate(48, 80))
    assert (change.low, change.high) == pytest.approx((0.0524, 0.3339), abs=1e-4)
