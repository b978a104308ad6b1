from typing import Any

from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse
from unfold.decorators import action

from apps.core.admin_base import ModelAdmin, add_page, as_json
from apps.prompts.models import CONTENT, Prompt, Status


@admin.register(Prompt)
class PromptAdmin(ModelAdmin):
    list_display = ["key", "version", "status", "tenant", "created_at"]
    list_filter = ["status", "key", "tenant"]
    list_select_related = ["tenant"]
    search_fields = ["key", "system", "user"]
    actions_detail = ["new_version"]

    def get_fields(self, request: HttpRequest, obj: Prompt | None = None) -> list[Any]:
        settings = ["model", ("max_tokens", "temperature", "effort")]
        if obj and obj.status != Status.DRAFT:
            return [("key", "tenant"), "system_text", "user_text", "example_list", *settings]
        return [("key", "tenant"), "system", "user", "examples", *settings]

    def get_readonly_fields(self, request: HttpRequest, obj: Prompt | None = None) -> list[str]:
        if obj and obj.status != Status.DRAFT:
            return ["key", "tenant", "system_text", "user_text", "example_list", *CONTENT]
        return ["key", "tenant"] if obj else []

    def has_delete_permission(self, request: HttpRequest, obj: Prompt | None = None) -> bool:
        # Provenance names versions by number, so one that has served must stay.
        return bool(obj and obj.status == Status.DRAFT and super().has_delete_permission(request, obj))

    @admin.display(description="system")
    def system_text(self, prompt: Prompt) -> str:
        return as_json(prompt.system)

    @admin.display(description="user")
    def user_text(self, prompt: Prompt) -> str:
        return as_json(prompt.user)

    @admin.display(description="examples")
    def example_list(self, prompt: Prompt) -> str:
        return as_json(prompt.examples)

    def get_changeform_initial_data(self, request: HttpRequest) -> dict[str, Any]:
        source = request.GET.get("from", "")
        if source.isdecimal():
            prompt = get_object_or_404(self.get_queryset(request), pk=source)
            return {"key": prompt.key, "tenant": prompt.tenant_id, **prompt.content()}
        return super().get_changeform_initial_data(request)

    def has_copy_permission(self, request: HttpRequest, object_id: Any = None) -> bool:
        return self.has_add_permission(request)

    @action(description="New version from this one", permissions=["copy"])
    def new_version(self, request: HttpRequest, object_id: int) -> HttpResponse:
        return redirect(reverse("admin:prompts_prompt_add", query={"from": object_id}))


add_page("Set up", "Prompts", "edit_note", Prompt)
