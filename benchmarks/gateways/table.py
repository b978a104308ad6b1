"""The figures as a Markdown table, with each target's verdict."""

import statistics
from collections import defaultdict
from typing import NamedTuple

OURS, THEIRS = "PostgreSQL", "LiteLLM"


class Target(NamedTuple):
    text: str
    least: float = 0
    most: float = float("inf")
    is_ratio: bool = True  # to LiteLLM's figure in the same round


SMALL = "`/v1/chat/completions` req/s, small prompt"
LARGE = "the same, 100 KB prompt"
NATIVE = "native `complete` req/s (LiteLLM: its plain call)"
P50, P99 = "added p50, ms", "added p99, ms"
STREAM_CPU = "CPU ms per 200-chunk stream"
START, IDLE = "start to first reply, s", "idle memory, MB"
SLOW_FAILED, SLOW_MB = "1,000 slow streams: failed", "their peak memory, MB"
SLOW_THREADS, SLOW_CONNECTIONS = "their threads", "their database connections"
GROWTH = "CPU per call with a ledger ten times as large, as a ratio"

TARGETS = {
    SMALL: Target("6×", least=6),
    LARGE: Target("6×", least=6),
    NATIVE: Target("4×", least=4),
    P50: Target("a third", most=1 / 3),
    STREAM_CPU: Target("a sixth", most=1 / 6),
    START: Target("a third", most=1 / 3),
    IDLE: Target("130", most=130, is_ratio=False),
    SLOW_FAILED: Target("none", most=0, is_ratio=False),
    SLOW_MB: Target("200", most=200, is_ratio=False),
    SLOW_THREADS: Target("24", most=24, is_ratio=False),
    SLOW_CONNECTIONS: Target("one a thread", most=24, is_ratio=False),
    GROWTH: Target("the same, within 30%", most=1.3, is_ratio=False),  # what rounds differ by
}


class Table:
    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.rounds: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))

    def note(self, name: str, figures: dict[str, float]) -> None:
        for measure, value in figures.items():
            self.rounds[measure][name].append(value)

    def __str__(self) -> str:
        rows = [
            ["measure", *self.names, f"{OURS} ÷ {THEIRS}", "target"],
            ["---", *["--:"] * (len(self.names) + 1), "---"],
        ]
        for measure, values in self.rounds.items():
            ratios = [
                ours / theirs for ours, theirs in zip(values[OURS], values[THEIRS], strict=False) if theirs
            ]
            verdict = ""
            if (target := TARGETS.get(measure)) and (judged := ratios if target.is_ratio else values[OURS]):
                is_met = target.least <= statistics.median(judged) <= target.most
                verdict = f"{target.text}: {'met' if is_met else '**missed**'}"
            rows.append([measure, *(_cell(values[name]) for name in self.names), _cell(ratios), verdict])
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _cell(values: list[float]) -> str:
    """The median, with the range."""
    if not values:
        return ""
    middle = statistics.median(values)
    digits = 0 if middle >= 50 or not any(value % 1 for value in values) else 1 if middle >= 2 else 2
    low, median, high = (f"{value:,.{digits}f}" for value in (min(values), middle, max(values)))
    return median if low == high else f"{median} ({low}–{high})"
