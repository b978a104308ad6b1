"""Precision, recall and speed of redaction: python -m benchmarks.redaction [tuning | held_out]

The sample is model-labelled. Change the detectors against the tuning lines only.
"""

import json
import re
import sys
import timeit
from collections import Counter
from pathlib import Path

from apps.safety.redaction import Redactor

PROSE = "Thanks for getting back to me. The room was lovely, and we hope to stay again in 2027. "
TIMED = {
    "a short message": "Hi, could you tell me when my parcel will arrive?",
    "a message with an address and a phone": "Write to ann@example.org or call +1 415 555 0123.",
    "100 KB of prose": (PROSE * 1200)[:100_000],
    "100 KB with a date, price and address per KB": (PROSE * 11 + "On 2026-03-04, $1,299.00, a@example.org. ")
    * 100,
    "100 KB of nothing but numbers": "4155 12.50 2026 " * 6250,
}


def sample(split: str) -> list[dict]:
    lines = Path(__file__).with_suffix(".jsonl").read_text(encoding="utf-8").splitlines()
    return [row for row in map(json.loads, lines) if row["split"] == split]


def found_in(text: str) -> set[tuple[str, str]]:
    redactor = Redactor()
    placeholders = re.finditer(r"\[([A-Z_]+)_\d+\]", redactor.redact(text))
    return {(match[1].lower(), redactor.restore(match[0])) for match in placeholders}


def report(split: str) -> None:
    """A find is right only if its kind and its exact extent are."""
    rows = sample(split)
    right, found, labelled = Counter(), Counter(), Counter()
    for row in rows:
        finds, labels = found_in(row["text"]), set(map(tuple, row["labels"]))
        for counter, items in ((right, finds & labels), (found, finds), (labelled, labels)):
            counter.update(name for kind, _ in items for name in (kind, "all"))
    print(f"\n{split}: {len(rows)} lines, {sum(not row['labels'] for row in rows)} with only look-alikes")
    for kind in sorted(labelled):
        precision, recall = (
            f"{right[kind]}/{n} ({right[kind] / (n or 1):.0%})" for n in (found[kind], labelled[kind])
        )
        print(f"  {kind:12} precision {precision:14} recall {recall}")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["tuning", "held_out"]:
        report(name)
    print("\nbest of 5")
    for name, text in TIMED.items():
        runs = 1 if len(text) > 1000 else 100
        best = min(timeit.repeat(lambda text=text: Redactor().redact(text), number=runs, repeat=5)) / runs
        print(f"  {name:48} {best * 1000:8.3f} ms")
