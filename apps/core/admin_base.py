"""What the admin pages of every app share."""

from typing import Any

from django import forms
from django.http import HttpRequest
from django.utils.html import format_html
from unfold import admin as unfold
from unfold import widgets

from apps.core import jsonio
from apps.core.admin_access import ScopedAdmin, ScopedInline
from apps.core.fields import JSONTextField, StringListField


class _Widgets:
    formfield_overrides = {
        StringListField: {"widget": widgets.UnfoldAdminTextInputWidget},
        JSONTextField: {
            "widget": widgets.UnfoldAdminTextareaWidget(attrs={"rows": 10, "style": "font-family: monospace"})
        },
    }


class ModelAdmin(_Widgets, ScopedAdmin):
    """For superusers only, until it sets an `access` from `tenants.access`."""

    warn_unsaved_form = True


class StackedInline(_Widgets, ScopedInline, unfold.StackedInline):
    extra = 0


class TabularInline(_Widgets, ScopedInline, unfold.TabularInline):
    extra = 0


class RecordAdmin(ModelAdmin):
    """For records of what happened, which nobody edits."""

    show_full_result_count = False

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False


def secret_field(label: str, help_text: str) -> forms.CharField:
    """Write-only: it is never sent back to the browser, even when the form has errors."""
    widget = widgets.UnfoldAdminPasswordWidget(attrs={"autocomplete": "new-password"})
    return forms.CharField(label=label, help_text=help_text, required=False, widget=widget)


def as_json(value: Any) -> str:
    if value in (None, [], {}):
        return "-"
    text = value if isinstance(value, str) else jsonio.indented(value)
    return format_html('<pre style="white-space: pre-wrap; overflow-wrap: anywhere">{}</pre>', text)
