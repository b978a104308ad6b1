from benchmarks.soak import ROUNDS, Sample, leaks


def test_the_soak_tells_a_slow_leak_from_warming_up():
    warming = [Sample(140 + min(n, 8), 60 + 30 * (n == 17), 10 + min(n, 4)) for n in range(ROUNDS)]
    leaking = [Sample(140 + n / 2, 60 + 4 * n, 10 + n) for n in range(ROUNDS)]
    assert leaks(warming) == []
    assert leaks(leaking) == ["megabytes grew by 2.5", "files grew by 20.0", "threads grew by 5.0"]
