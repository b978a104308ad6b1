"""How often, and how soon, the sequential test halts a canary. Run: python -m benchmarks.canary"""

import random
import statistics

from apps.rollout.statistics import is_clearly_worse

BASE_RATES = (0.01, 0.05, 0.2, 0.5)
CANARY_SHARE = 0.05


def calls_until_halt(
    rng: random.Random, base: float, extra: float, calls: int, look_every: int
) -> int | None:
    """Calls to both versions together, or None if the canary is never halted."""
    bad, count = [0, 0], [0, 0]
    for call in range(1, calls + 1):
        on_canary = rng.random() < CANARY_SHARE
        count[on_canary] += 1
        bad[on_canary] += rng.random() < base + extra * on_canary
        if call % look_every == 0 and is_clearly_worse(bad[1], count[1], bad[0], count[0]):
            return call
    return None


def halts(base: float, extra: float, runs: int, calls: int, look_every: int = 20) -> list[int]:
    rng = random.Random(f"{base} {extra}")
    return list(filter(None, (calls_until_halt(rng, base, extra, calls, look_every) for _ in range(runs))))


def main(runs: int = 500, calls: int = 20_000) -> None:
    print("| active version's rate | equal canary halted | 20 points worse halted | median calls to halt |")
    print("|---|---|---|---|")
    for base in BASE_RATES:
        equal, worse = halts(base, 0, runs, calls), halts(base, 0.2, runs, calls)
        print(
            f"| {base:.0%} | {len(equal)} of {runs} | {len(worse)} of {runs} | {statistics.median(worse):,.0f} |"
        )


if __name__ == "__main__":
    main()
