"""Types of incoming event that Sluicegate acts on itself. Add one in `AppConfig.ready()`."""

from collections.abc import Callable
from typing import Any, NamedTuple

from apps.core.errors import Code, GatewayError
from apps.tenants.identity import Caller
from apps.tenants.models import Scope, Tenant


class BuiltIn(NamedTuple):
    scope: Scope
    # Runs in the transaction that accepts the event, so a GatewayError refuses it. Slow work belongs in a job.
    handle: Callable[[Caller, dict[str, Any]], None]


def _suspend(caller: Caller, data: dict[str, Any]) -> None:
    # A shared topic may carry every tenant's suspensions, and another's must not suspend this one.
    if any(data.get(name) not in (None, caller.tenant.slug) for name in ("tenant", "tenant_id", "team_id")):
        raise GatewayError(Code.forbidden, f"This key can suspend only its own tenant, '{caller.tenant}'.")
    tenant = Tenant.objects.get(id=caller.tenant.id)
    tenant.is_suspended = True
    tenant.save(update_fields=["is_suspended"])


types: dict[str, BuiltIn] = {"tenant.suspended": BuiltIn(Scope.MANAGE, _suspend)}
