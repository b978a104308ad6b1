"""The two answers that no model writes."""

import copy

from apps.core.errors import Code, GatewayError
from apps.orchestrator.call import Admitted, Answer

FALLS_BACK = {
    Code.budget_exceeded,
    Code.providers_unavailable,
    Code.deadline_exceeded,
    Code.output_blocked,
}


async def by_rule(call: Admitted) -> Answer | None:
    for name, rule in zip(call.capability.row.rules, call.capability.rules, strict=True):
        if (output := await rule(call.request)) is not None:
            return Answer(output, provider="rule", model=name, score=100)
    return None


def fall_back(call: Admitted, error: GatewayError) -> Answer | None:
    output = call.capability.row.fallback_output
    if output is None or error.code not in FALLS_BACK:
        return None
    return Answer(copy.deepcopy(output), provider="fallback", degraded_reason=error.code.name)
