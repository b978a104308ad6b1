"""The `moderation` section of the config file, at its top and within a tenant."""

from apps.core.configfile import Changes, Spec
from apps.safety.models import ModerationRule, Moderator
from apps.tenants.models import Tenant


class RuleSpec(Spec):
    identity = ("name",)

    name: str
    category: str | None = None
    applies_to: str | None = None
    words: list[str] | None = None
    pattern: str | None = None
    is_active: bool | None = None


class ModerationSpec(Spec):
    classifier: str | None = None
    applies_to: str | None = None
    rules: list[RuleSpec] | None = None


def apply_moderation(spec: ModerationSpec, changes: Changes, tenant: Tenant | None = None) -> None:
    with changes.at("moderation"):
        if given := spec.given(exclude=("rules",)):
            changes.upsert(Moderator, given, tenant=tenant)
        for rule, place in changes.each("rules", spec.rules or []):
            with place:
                changes.upsert(ModerationRule, rule.given(), tenant=tenant, name=rule.name)
