"""The two answers that no model writes."""

from typing import Any

from apps.core.errors import Code, GatewayError
from apps.orchestrator.call import Admitted, Answer
from apps.orchestrator.checks.judging import derive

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
    sink = call.request.sink
    if output is None or (sink and sink.has_content) or error.code not in FALLS_BACK:
        return None
    output = _filled(output, call.request.input)
    derive(call.capability, output, call.request.input, ())
    return Answer(output, provider="fallback", degraded_reason=error.code.name)


def _filled(value: Any, data: dict[str, Any]) -> Any:
    """A copy in which {"$input": "name"} is that field of the input."""
    if isinstance(value, dict):
        if value.keys() == {"$input"}:
            return data.get(value["$input"])
        return {name: _filled(child, data) for name, child in value.items()}
    return [_filled(child, data) for child in value] if isinstance(value, list) else value
