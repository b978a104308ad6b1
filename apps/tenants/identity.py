"""Who is calling. The tenant always comes from the credential."""

from dataclasses import dataclass

from apps.core import snapshot
from apps.core.errors import Code, GatewayError
from apps.core.text import did_you_mean
from apps.tenants.models import ApiKey, Scope, Tenant, hash_key


GRANTS = ("system_message", "provider", "tools", "voice", "video", "raw")


@dataclass(frozen=True, slots=True)
class EndUser:
    """One person at a browser, who may do only what is named here."""

    user_id: str
    capabilities: tuple[str, ...] = ("chat",)
    response_modes: tuple[str, ...] = ("text",)
    grants: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Caller:
    tenant: Tenant
    key: ApiKey | None = None  # None for code and commands that run inside the service
    user: EndUser | None = None

    @property
    def pins(self) -> dict[str, str]:
        """The parts of a call's context that the credential fixes."""
        return {name: value for name in ("user_id", "project") if (value := getattr(self.key, name, ""))}

    def can(self, scope: Scope) -> bool:
        return self.key is None or scope in self.key.scopes

    def require(self, *any_of: Scope) -> None:
        if not any(map(self.can, any_of)):
            needed = " or ".join(f"'{scope}'" for scope in any_of)
            raise GatewayError(Code.forbidden, f"This API key lacks the {needed} scope.")

    def permit(self, feature: str) -> None:
        """Refuse an end user who was not granted this one of GRANTS."""
        if self.user and feature not in self.user.grants:
            raise GatewayError(Code.forbidden, f"This end user was not granted '{feature}'.")


@dataclass(frozen=True)
class _Directory:
    tenants: dict[str, Tenant]
    callers: dict[str, Caller]  # by the key's digest


def _load() -> _Directory:
    keys = list(ApiKey.objects.filter(is_active=True))
    tenants = Tenant.objects.in_bulk()
    return _Directory(
        {tenant.slug: tenant for tenant in tenants.values()},
        {key.digest: Caller(tenants[key.tenant_id], key) for key in keys if key.tenant_id in tenants},
    )


directory = snapshot.Section("tenants", _load, watch=[Tenant, ApiKey])


async def authenticate(secret: str) -> Caller:
    if not secret:
        raise GatewayError(
            Code.unauthenticated, "Send an API key in 'Authorization: Bearer KEY' or in 'X-API-Key'."
        )
    digest = hash_key(secret)
    await snapshot.refresh()
    if digest not in directory.value.callers:
        await snapshot.refresh(max_age=0.05)  # another process may have made it a moment ago
    if caller := directory.value.callers.get(digest):
        return caller
    raise GatewayError(Code.unauthenticated, "This API key is unknown or has been switched off.")


def recall(tenant_id: int, key_id: int | None) -> Caller:
    """The caller of a queued call, as things stand now."""
    if key_id is None:
        callers = [Caller(tenant) for tenant in directory.value.tenants.values() if tenant.id == tenant_id]
    else:
        callers = [
            caller for caller in directory.value.callers.values() if caller.key and caller.key.id == key_id
        ]
    if not callers:
        raise GatewayError(Code.unauthenticated, "The API key was switched off while this call waited.")
    return callers[0]


async def act_as(slug: str) -> Caller:
    await snapshot.refresh()
    tenants = directory.value.tenants
    if slug not in tenants:
        raise GatewayError(Code.not_found, f"There is no tenant '{slug}'.{did_you_mean(slug, tenants)}")
    return Caller(tenants[slug])
