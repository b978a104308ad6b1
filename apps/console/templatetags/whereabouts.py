from typing import Any

from django import template
from django.http import HttpRequest

register = template.Library()

Crumbs = list[dict[str, Any]]


@register.simple_tag
def breadcrumbs(request: HttpRequest, parts: Crumbs) -> Crumbs:
    """Unfold's `parts` start with an app and a table. The sidebar's words take their place."""
    own = parts[2:] if parts[0].get("link") else parts
    above = _place(request)
    return [*above, *(part for part in own if not above or part["title"] != above[-1]["title"])] or parts[-1:]


@register.simple_tag
def list_above(request: HttpRequest | None) -> dict[str, Any] | None:
    """For an error page: the list that its address is under, if the person may open it."""
    if not (request and request.path.startswith("/admin/") and request.user.is_authenticated):
        return None
    found = _place(request)
    return found[-1] if found and found[-1]["link"] != request.path else None


def _place(request: HttpRequest) -> Crumbs:
    from apps.console import navigation  # Django imports every tag library while the apps are still loading

    return navigation.place(request)
