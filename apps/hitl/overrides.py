"""A tenant's own review rules."""

from apps.core import snapshot
from apps.core.configfile import Changes
from apps.hitl import rules
from apps.hitl.models import ReviewOverride
from apps.hitl.rules import ReviewRule
from apps.tenants.models import Tenant


def _load() -> dict[tuple[int, str], ReviewRule]:
    return {(row.tenant_id, row.capability): rules.parse(row.rule) for row in ReviewOverride.objects.all()}


current = snapshot.Section("review rules", _load, watch=[ReviewOverride])


def rule_for(tenant_id: int, capability: str, default: ReviewRule | None) -> ReviewRule | None:
    rule = current.value.get((tenant_id, capability), default)
    return rule if rule and rule.enabled else None


class OverrideSpec(ReviewRule):
    identity = ("capability",)

    capability: str


def apply_overrides(specs: list[OverrideSpec], changes: Changes, tenant: Tenant) -> None:
    for spec, place in changes.each("reviews", specs):
        with place:
            rule = spec.given(exclude=("capability",))
            changes.upsert(ReviewOverride, {"rule": rule}, tenant=tenant, capability=spec.capability)
