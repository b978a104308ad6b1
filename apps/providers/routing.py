"""Turns a route, which names models and tiers, into the targets to try in order."""

from collections.abc import Sequence
from dataclasses import dataclass

from apps.providers import registry
from apps.providers.models import Tier
from apps.providers.registry import Target

# Where a tier has no model, the nearest one that does.
NEAREST: dict[str, tuple[str, ...]] = {
    Tier.SMALL: (Tier.LARGE, Tier.VISION),
    Tier.LARGE: (Tier.SMALL, Tier.VISION),
}


@dataclass(frozen=True, slots=True)
class Plan:
    targets: Sequence[Target]
    missing: Sequence[tuple[str, str]]  # entries that resolved to nothing, and why
    starts_as_configured: bool


def plan(route: Sequence[str], *, prefer_kinds: Sequence[str] = ()) -> Plan:
    targets: dict[Target, None] = {}
    missing = []
    for entry in route:
        if found := _resolve(entry, prefer_kinds):
            targets |= dict.fromkeys(found)
        else:
            missing.append((entry, _why_missing(entry)))
    return Plan(list(targets), missing, not missing or missing[0][0] != route[0])


def _resolve(entry: str, prefer_kinds: Sequence[str]) -> list[Target]:
    everything = registry.current.value.targets
    if entry in everything:
        return [everything[entry]]
    if entry not in _TIERS:
        return [target for target in everything.values() if target.model.name == entry]
    for tier in (entry, *NEAREST.get(entry, ())):
        if found := [target for target in everything.values() if target.model.tier == tier]:
            return sorted(found, key=lambda target: _rank(target, prefer_kinds))
    return []


def _rank(target: Target, prefer_kinds: Sequence[str]) -> tuple[bool, int]:
    kind = target.provider.kind
    return not target.provider.is_recommended, [*prefer_kinds, kind].index(kind)


def _why_missing(entry: str) -> str:
    broken = registry.current.value.broken
    if entry in _TIERS:
        return "; ".join(
            ["no active model is in this tier", *(f"{name}: {why}" for name, why in broken.items())]
        )
    return broken.get(entry.partition("/")[0], "no active model has this name")


_TIERS = frozenset(Tier.values)
