from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.template.response import TemplateResponse
from unfold.widgets import UnfoldAdminCheckboxSelectMultipleWidget

from apps.core.admin_base import ModelAdmin, RecordAdmin, add_page
from apps.tenants.models import ApiKey, AuditEntry, Issuer, Scope, Tenant, default_scopes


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


class ApiKeyForm(forms.ModelForm):
    scopes = forms.MultipleChoiceField(
        choices=Scope.choices, initial=default_scopes, widget=UnfoldAdminCheckboxSelectMultipleWidget
    )


@admin.register(ApiKey)
class ApiKeyAdmin(ModelAdmin):
    form = ApiKeyForm
    list_display = ["name", "tenant", "last_four", "scope_list", "is_active", "created_at"]
    list_filter = ["is_active", "tenant"]
    search_fields = ["name", "last_four"]

    @admin.display(description="scopes")
    def scope_list(self, key: ApiKey) -> str:
        return ", ".join(key.scopes)

    def get_readonly_fields(self, request: HttpRequest, obj: ApiKey | None = None) -> list[str]:
        return ["tenant", "last_four"] if obj else []

    def save_model(self, request: HttpRequest, obj: ApiKey, form: Any, change: bool) -> None:
        if not change:
            request.new_secret = obj.set_secret()  # type: ignore[attr-defined]
        obj.save()

    def response_add(self, request: HttpRequest, obj: ApiKey, post_url_continue: Any = None) -> HttpResponse:
        # A page of its own, as a flash message would put the key in a cookie or the session table.
        context = {"title": "Copy your new API key", "key": obj, "secret": request.new_secret}  # type: ignore[attr-defined]
        return TemplateResponse(
            request, "admin/new_key.html", self.admin_site.each_context(request) | context
        )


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


@admin.register(AuditEntry)
class AuditAdmin(RecordAdmin):
    list_display = ["created_at", "actor", "tenant", "action", "target", "summary"]
    list_filter = ["action", "tenant"]
    search_fields = ["actor", "target"]
    ordering = ["-id"]
    fields = [("created_at", "actor"), ("action", "tenant"), "target", "summary"]

    @admin.display(description="details")
    def summary(self, entry: AuditEntry) -> str:
        return "; ".join(
            f"{name.replace('_', ' ')}: {value}" for name, value in entry.details.items() if value
        )


add_page("Watch", "Audit log", "history", AuditEntry)
add_page("Access", "Tenants", "domain", Tenant)
add_page("Access", "API keys", "key", ApiKey)
add_page("Access", "JWT issuers", "badge", Issuer)
