"""Jobs, and Django's users and groups in the admin's theme."""

from typing import Any

from django.contrib import admin
from django.contrib.auth import admin as auth_admin
from django.contrib.auth.models import Group, User
from django.http import HttpRequest
from django.utils import timezone
from unfold.forms import AdminPasswordChangeForm, UserChangeForm, UserCreationForm

from apps.core.admin_base import ModelAdmin, RecordAdmin, add_page
from apps.core.models import Job

admin.site.unregister([User, Group])


@admin.register(User)
class UserAdmin(auth_admin.UserAdmin, ModelAdmin):  # type: ignore[misc]
    form = UserChangeForm
    add_form = UserCreationForm
    change_password_form = AdminPasswordChangeForm


@admin.register(Group)
class GroupAdmin(auth_admin.GroupAdmin, ModelAdmin):  # type: ignore[misc]
    pass


@admin.register(Job)
class JobAdmin(RecordAdmin):
    list_display = ["name", "run_at", "state", "attempts", "error"]
    list_filter = ["failed", "lane"]
    ordering = ["run_at"]
    actions = ["retry"]

    def state(self, job: Job) -> str:
        return "failed" if job.failed else "running" if job.expires_at else "waiting"

    @admin.action(description="Run the failed ones again", permissions=["retry"])
    def retry(self, request: HttpRequest, jobs: Any) -> None:
        jobs.filter(failed=True).update(failed=False, attempts=0, run_at=timezone.now())

    def has_retry_permission(self, request: HttpRequest) -> bool:
        return request.user.has_perm("core.change_job")


add_page("Watch", "Jobs", "schedule", Job)
add_page("Access", "Users", "person", User)
