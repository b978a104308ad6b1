from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.template.response import TemplateResponse
from unfold.widgets import UnfoldAdminCheckboxSelectMultipleWidget

from apps.core.admin_base import ModelAdmin, add_page
from apps.tenants.models import ApiKey, Scope, default_scopes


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


add_page("Access", "API keys", "key", ApiKey)
