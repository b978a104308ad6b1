from typing import Any

from django.contrib import admin
from django.http import HttpRequest
from django.template.loader import render_to_string
from django.urls import reverse
from django.utils.html import format_html

from apps.core.admin_base import ModelAdmin, RecordAdmin, add_page, as_json
from apps.core.money import usd
from apps.orchestrator.api import replies
from apps.orchestrator.models import Call, Capability
from apps.prompts.models import Prompt, Status


@admin.register(Capability)
class CapabilityAdmin(ModelAdmin):
    list_display = ["key", "description", "route_text", "prompt", "is_active"]
    search_fields = ["key", "description"]
    fieldsets = [
        (None, {"fields": ["key", "is_active", "description", "prompt"]}),
        (
            "Input and output",
            {"classes": ["tab"], "fields": ["input_schema", "output_schema", "fallback_output"]},
        ),
        (
            "Routing",
            {
                "classes": ["tab"],
                "fields": [
                    "route",
                    "prefer_kinds",
                    "specialization",
                    "upgrade_to",
                    "large_from_characters",
                    "timeout_seconds",
                    "cache_ttl_seconds",
                ],
            },
        ),
        (
            "Checks",
            {
                "classes": ["tab"],
                "fields": ["validators", "pass_score", "retry_on_previous_version", "rules", "derive"],
            },
        ),
        (
            "Knowledge",
            {
                "classes": ["tab"],
                "fields": [
                    ("corpus", "corpus_field"),
                    "query_field",
                    ("top_k", "min_relevance"),
                    "no_passages_output",
                ],
            },
        ),
        ("Safety and review", {"classes": ["tab"], "fields": ["redact", "on_moderator_outage", "review"]}),
        (
            "Savings",
            {
                "classes": ["tab"],
                "fields": ["semantic_cache_threshold", "summarise_history", "consensus", "quality_routes"],
            },
        ),
        ("Events", {"classes": ["tab"], "fields": ["triggered_by", "event"]}),
    ]

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        return ["key", "prompt"] if obj else ["prompt"]

    @admin.display(description="route")
    def route_text(self, capability: Capability) -> str:
        return ", ".join(capability.route)

    def prompt(self, capability: Capability) -> str:
        if capability.pk is None:
            return "Save the capability, then write its prompt."
        link = '<a class="text-primary-600 dark:text-primary-500" href="{}">{}</a>'
        if active := Prompt.objects.filter(key=capability.key, tenant=None, status=Status.ACTIVE).first():
            return format_html(
                link, reverse("admin:prompts_prompt_change", args=[active.pk]), f"Version {active.version}"
            )
        return format_html(
            link, reverse("admin:prompts_prompt_add", query={"key": capability.key}), "Write one"
        )


@admin.register(Call)
class CallAdmin(RecordAdmin):
    list_display = ["created_at", "tenant", "capability", "status", "provider", "model", "cost", "latency_ms"]
    list_filter = ["status", "tenant"]
    list_select_related = ["tenant"]
    search_fields = ["trace_id__exact", "user_id__exact", "capability__exact"]
    search_help_text = "A trace id, user id or capability"
    ordering = ["-id"]
    fieldsets = [
        (
            None,
            {
                "fields": [
                    ("capability", "status"),
                    ("created_at", "cost"),
                    "input_text",
                    "output_text",
                    "error_text",
                ]
            },
        ),
        (
            "Provenance",
            {
                "fields": [
                    ("prompt_key", "prompt_version"),
                    "is_trial",
                    "served_by",
                    "score",
                    "degraded_reason",
                    "attempt_table",
                    "input_hash",
                    "output_hash",
                    "trace_id",
                ]
            },
        ),
        (
            "Caller",
            {
                "fields": [
                    ("tenant", "key_name"),
                    ("user_id", "project"),
                    ("lead_id", "conversation_id"),
                    "document_id",
                ]
            },
        ),
    ]

    def served_by(self, call: Call) -> str:
        return f"{call.provider}/{call.model}".strip("/") + (", from the cache" if call.cached else "")

    def cost(self, call: Call) -> str:
        return f"${usd(call.cost_nano)}"

    @admin.display(description="input")
    def input_text(self, call: Call) -> str:
        return as_json(call.input)

    @admin.display(description="output")
    def output_text(self, call: Call) -> str:
        return as_json(call.output)

    @admin.display(description="error")
    def error_text(self, call: Call) -> str:
        return as_json(call.error and f"{call.error['code']}: {call.error['detail']}")

    @admin.display(description="attempts")
    def attempt_table(self, call: Call) -> str:
        return render_to_string("admin/attempts.html", {"attempts": replies.provenance(call).attempts})


add_page("Set up", "Capabilities", "bolt", Capability)
add_page("Watch", "Calls", "receipt_long", Call)
