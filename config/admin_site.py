"""The admin's look and navigation."""

from typing import Any

from django.urls import reverse_lazy


def _page(title: str, icon: str, model: str) -> dict[str, Any]:
    app, name = model.split(".")
    return {
        "title": title,
        "icon": icon,
        "link": reverse_lazy(f"admin:{app}_{name}_changelist"),
        "permission": lambda request: request.user.has_perm(f"{app}.view_{name}"),
    }


_NAVIGATION = {
    "Set up": [
        _page("Providers", "cloud", "providers.provider"),
        _page("Models", "memory", "providers.model"),
        _page("Capabilities", "bolt", "orchestrator.capability"),
        _page("Prompts", "edit_note", "prompts.prompt"),
        _page("Aliases", "alt_route", "providers.alias"),
        _page("Provider policies", "policy", "providers.providerpolicy"),
    ],
    "Watch": [
        _page("Calls", "receipt_long", "orchestrator.call"),
        _page("Breakers", "electrical_services", "providers.health"),
        _page("Jobs", "schedule", "core.job"),
    ],
    "Money": [
        _page("Budgets", "savings", "usage.budget"),
        _page("Usage records", "payments", "usage.charge"),
        _page("Reservations", "hourglass", "usage.hold"),
    ],
    "Access": [
        _page("Tenants", "domain", "tenants.tenant"),
        _page("API keys", "key", "tenants.apikey"),
        _page("Users", "person", "auth.user"),
    ],
}

UNFOLD = {
    "SITE_TITLE": "Sluicegate",
    "SITE_HEADER": "Sluicegate",
    "SITE_SYMBOL": "water",
    "SITE_URL": None,
    "SIDEBAR": {"navigation": [{"title": title, "items": items} for title, items in _NAVIGATION.items()]},
}
