"""What a person may do in a tenant. A superuser may do everything, everywhere."""

from collections.abc import Iterable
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
    REVIEW = (REVIEWER,)  # what reviewers have approved, in bulk; each gate names the roles that decide it


def tenants_of(user: Any, ability: Ability) -> QuerySet[Tenant]:
    if not user.is_active:
        return Tenant.objects.none()
    if user.is_superuser:
        return Tenant.objects.all()
    return Tenant.objects.filter(id__in=tenant_ids(user, ability))


def tenant_ids(user: Any, ability: Ability, *, or_suspended: bool = True) -> list[int]:
    """From memberships alone."""
    return [
        held.tenant_id
        for held in _memberships(user)
        if set(held.roles) & set(ability.value) and (or_suspended or not held.tenant.is_suspended)
    ]


def allowed_capabilities(user: Any) -> set[str] | None:
    """The keys that any of the person's tenants may use. None is all."""
    if user.is_superuser:
        return None
    lists = [held.tenant.allowed_capabilities for held in _memberships(user)]
    return {key for keys in lists for key in keys} if all(lists) else None


def review_roles(user: Any) -> dict[int, list[str]]:
    """By tenant id, from memberships alone: the roles with which the person can answer a review rule."""
    return {held.tenant_id: roles for held in _memberships(user) if (roles := deciding(held.roles))}


def deciding(roles: Iterable[str]) -> list[str]:
    """A viewer decides nothing, even if a rule names that role."""
    return [role for role in roles if role != VIEWER]


def _memberships(user: Any) -> list[Membership]:
    """Read once for a user object, and so once a request."""
    if not hasattr(user, "_memberships"):
        user._memberships = list(Membership.objects.filter(user_id=user.pk).select_related("tenant"))
    return user._memberships


def can(user: Any, ability: Ability, tenant_id: int | None = None) -> bool:
    """With no tenant: in at least one."""
    if not user.is_active or user.is_superuser:
        return bool(user.is_active)
    allowed = tenant_ids(user, ability)
    return bool(allowed) if tenant_id is None else tenant_id in allowed
