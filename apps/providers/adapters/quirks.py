"""Fits a request to a model, from the data in `ModelProfile.quirks`.

drop              ChatRequest fields that the model rejects
effort            the effort to send when the request names none
efforts           the efforts that the model takes; the nearest is used
json_schema       false when the host has only a JSON-object mode (read by the adapter)
max_tokens_field  the host's name for the output limit (read by the adapter)
min_output_tokens the least output limit at a low effort, where thinking counts against it
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from apps.providers.adapters.payloads import as_count
from apps.providers.wire import ChatRequest, ModelProfile

EFFORTS = ("none", "minimal", "low", "medium", "high", "xhigh", "max")
LOW_EFFORTS = EFFORTS[:3]
MIN_OUTPUT_TOKENS = 1024

_UNSET = {field.name: field.default for field in fields(ChatRequest) if field.name != "messages"}


def apply_quirks(
    request: ChatRequest, model: ModelProfile, always_drop: Sequence[str] = ()
) -> tuple[ChatRequest, tuple[str, ...]]:
    """The request to send, and the names of the parameters that were set and had to be left out."""
    drop = [
        name for name in dict.fromkeys([*always_drop, *(model.quirks.get("drop") or ())]) if name in _UNSET
    ]
    dropped = tuple(name for name in drop if getattr(request, name) not in (_UNSET[name], []))
    changes: dict[str, Any] = {name: _UNSET[name] for name in dropped}

    effort = request.effort or model.quirks.get("effort")
    if effort and "effort" not in drop:
        changes["effort"] = _nearest(effort, model.quirks.get("efforts") or ())
    return (replace(request, **changes) if changes else request), dropped


def output_limit(request: ChatRequest, model: ModelProfile) -> int | None:
    """The limit for a model that counts thinking against it, so that a short answer still fits."""
    limit = request.max_tokens
    if limit and request.effort in LOW_EFFORTS:
        least = as_count(model.quirks.get("min_output_tokens"))
        limit = max(limit, MIN_OUTPUT_TOKENS if least is None else least)
    return limit and min(limit, model.max_output_tokens or limit)


def _nearest(effort: str, allowed: Sequence[str]) -> str:
    ranks = [rank for rank, name in enumerate(EFFORTS) if name in allowed]
    if effort in allowed or not ranks:
        return effort
    wanted = EFFORTS.index(effort if effort in EFFORTS else "medium")
    return EFFORTS[min(ranks, key=lambda rank: abs(rank - wanted))]  # a tie goes to the cheaper
