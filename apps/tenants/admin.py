from typing import Any

from django.contrib import admin
from django.http import HttpRequest

from apps.core.admin_base import ModelAdmin, add_page
from apps.tenants import audit_admin, key_admin  # noqa: F401 - they register their pages
from apps.tenants.models import Issuer, Tenant


@admin.register(Tenant)
class TenantAdmin(ModelAdmin):
    list_display = ["slug", "name", "status", "created_at"]
    search_fields = ["slug", "name"]
    inlines: list[Any] = []  # higher apps add theirs

    def status(self, tenant: Tenant) -> str:
        return "suspended" if tenant.is_suspended else "active"

    def get_inlines(self, request: HttpRequest, obj: Tenant | None) -> list[Any]:
        # A new tenant gets its default budgets on save, and they are edited from there.
        return self.inlines if obj else []


@admin.register(Issuer)
class IssuerAdmin(ModelAdmin):
    list_display = ["name", "issuer", "audience", "tenant", "is_active"]
    fields = [
        ("name", "is_active"),
        ("issuer", "audience"),
        "jwks_url",
        ("tenant", "tenant_claim"),
        ("user_claim", "roles_claim"),
        ("capabilities", "grants"),
        "role_scopes",
    ]


add_page("Access", "Tenants", "domain", Tenant)
add_page("Access", "JWT issuers", "badge", Issuer)
