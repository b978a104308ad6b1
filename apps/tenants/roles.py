"""What a person may do in a tenant. A superuser may do everything, everywhere."""

from enum import Enum
from typing import Any

from django.db.models import QuerySet

from apps.tenants.models import Membership, Tenant

OWNER, PROMPT_EDITOR, REVIEWER, VIEWER = "owner", "prompt_editor", "reviewer", "viewer"


class Ability(Enum):
    """Each with the roles that have it. Any other role's name only serves the review rules that ask for it."""

    VIEW = (OWNER, PROMPT_EDITOR, VIEWER)  # figures, calls and settings
    EDIT_PROMPTS = (OWNER, PROMPT_EDITOR)  # also evals, knowledge, and calls from the console
    MANAGE = (OWNER,)  # keys, members, budgets, webhooks, erasure


def tenants_of(user: Any, ability: Ability) -> QuerySet[Tenant]:
    if not user.is_active:
        return Tenant.objects.none()
    if user.is_superuser:
        return Tenant.objects.all()
    return Tenant.objects.filter(id__in=tenant_ids(user, ability))


def tenant_ids(user: Any, ability: Ability) -> list[int]:
    """From memberships alone. They are read once for a user object, and so once a request."""
    if not hasattr(user, "_roles"):
        user._roles = dict(Membership.objects.filter(user_id=user.pk).values_list("tenant_id", "roles"))
    return [tenant_id for tenant_id, held in user._roles.items() if set(held) & set(ability.value)]


def can(user: Any, ability: Ability, tenant_id: int | None = None) -> bool:
    """With no tenant: in at least one."""
    if not user.is_active or user.is_superuser:
        return bool(user.is_active)
    allowed = tenant_ids(user, ability)
    return bool(allowed) if tenant_id is None else tenant_id in allowed
