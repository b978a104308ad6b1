"""Models that keep failing. A breaker misses one whose provider's other models answer in its place."""

from collections import defaultdict
from typing import Any, NamedTuple

from apps.monitoring.rollups import counting
from apps.orchestrator.models import Call
from apps.providers.wire import Fault

MINUTES, CALLS, IN_A_ROW = 15, 200, 5
_NOT_THE_MODELS = {"skipped", Fault.UNSUPPORTED, Fault.CONTEXT_TOO_LONG, Fault.CALLER}
_FAULTS = {*Fault} - _NOT_THE_MODELS


class Failing(NamedTuple):
    provider: str
    model: str
    why: str


def models() -> list[Failing]:
    """Those whose last few attempts, in the newest calls of every tenant, were all faults."""
    recent = Call.objects.filter(counting.between(counting.now() - MINUTES * counting.MINUTE))
    tried: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    for attempts in recent.order_by("-id").values_list("attempts", flat=True)[:CALLS]:
        for attempt in reversed(attempts):
            if attempt["outcome"] not in _NOT_THE_MODELS:
                tried[attempt.get("provider", ""), attempt.get("model", "")].append(attempt)
    return [
        Failing(*name, attempts[0].get("detail", ""))
        for name, attempts in tried.items()
        if sum(attempt["outcome"] in _FAULTS for attempt in attempts[:IN_A_ROW]) == IN_A_ROW
    ]
