"""Who gets into the admin: superusers and members. Django's is_staff, groups and permissions play no part."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib.admin import AdminSite
from django.http import HttpRequest
from django.shortcuts import redirect, render

from apps.tenants.roles import Ability, can, review_roles

View = Callable[..., Any]


def open_to_members(site: AdminSite) -> None:
    for_those_let_in = site.admin_view

    def admin_view(view: View, cacheable: bool = False) -> View:
        inner = for_those_let_in(view, cacheable)

        @wraps(inner)
        def entry(request: HttpRequest, *args: Any, **route: Any) -> Any:
            # Django would ask them to sign in again, which cannot help.
            if request.user.is_authenticated and not site.has_permission(request):
                if view == site.logout:
                    return site.logout(request)
                if review_roles(request.user):
                    return redirect("review")
                return render(request, "admin/no_role.html", site.each_context(request), status=403)
            return inner(request, *args, **route)

        return entry

    site.has_permission = lambda request: can(request.user, Ability.VIEW)  # type: ignore[method-assign]
    site.admin_view = admin_view  # type: ignore[method-assign, assignment]
