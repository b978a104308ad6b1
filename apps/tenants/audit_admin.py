from django.contrib import admin

from apps.core.admin_base import RecordAdmin, add_page
from apps.tenants.models import AuditEntry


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
