from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest

from apps.core.admin_base import ModelAdmin, StackedInline, secret_field
from apps.providers.kinds import KINDS
from apps.providers.models import Model, Provider
from apps.providers.pricing import price_of


class ProviderForm(forms.ModelForm):
    api_key = secret_field("API key", "Stored encrypted and never shown. Leave empty to keep the stored key.")

    def clean(self) -> dict[str, Any]:
        if key := self.cleaned_data.get("api_key"):
            self.instance.api_key = key
        return self.cleaned_data


class ModelInline(StackedInline):
    model = Model
    fields = [
        ("name", "tier", "is_active"),
        ("input_usd_per_mtok", "output_usd_per_mtok"),
        ("cached_input_usd_per_mtok", "cache_write_usd_per_mtok"),
        ("context_tokens", "max_output_tokens", "retires_on"),
        "quirks",
    ]


@admin.register(Provider)
class ProviderAdmin(ModelAdmin):
    form = ProviderForm
    inlines = [ModelInline]
    list_display = ["name", "kind", "model_names", "has_key", "is_recommended", "is_active"]
    list_filter = ["is_active", "kind"]
    search_fields = ["name", "models__name"]
    fieldsets = [
        (None, {"fields": [("name", "kind"), "api_endpoint", "api_key", ("is_active", "is_recommended")]}),
        (
            "More",
            {
                "classes": ["collapse"],
                "fields": [
                    ("provider_type", "specialization"),
                    ("is_local", "region"),
                    "cost_per_request",
                    "configuration",
                    "description",
                ],
            },
        ),
    ]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Provider]:
        return super().get_queryset(request).prefetch_related("models")

    @admin.display(description="models")
    def model_names(self, provider: Provider) -> str:
        return ", ".join(model.name for model in provider.models.all() if model.is_active)

    @admin.display(description="key stored", boolean=True)
    def has_key(self, provider: Provider) -> bool:
        return bool(provider.api_key_encrypted)

    def save_related(self, request: HttpRequest, form: Any, formsets: Any, change: bool) -> None:
        super().save_related(request, form, formsets, change)
        models = list(Model.objects.filter(provider=form.instance, is_active=True))
        if not models:
            messages.warning(request, f"{form.instance} has no active model, so it serves nothing yet.")
        if unpriced := [model.name for model in models if price_of(model) is None]:
            messages.warning(
                request, f"No price is known for {', '.join(unpriced)}. Enter one, or 0 if free."
            )


@admin.register(Model)
class ModelRowAdmin(ModelAdmin):
    list_display = ["name", "provider", "tier", "price", "context_tokens", "is_active"]
    list_filter = ["is_active", "tier", "provider"]
    list_select_related = ["provider"]
    search_fields = ["name"]
    fields = ["provider", *ModelInline.fields]

    @admin.display(description="USD per million, in / out")
    def price(self, model: Model) -> str:
        price = price_of(model) if model.provider.kind in KINDS else None
        if price is None:
            return "no price: calls are refused"
        rates = price.rates()
        text = f"{rates.get('input_mtok', 0)} / {rates.get('output_mtok', 0)}"
        return text if price.overrides else f"{text} (list price)"
