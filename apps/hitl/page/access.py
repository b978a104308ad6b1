"""Signing in and out, and what every response of the review page carries."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib.auth.forms import AuthenticationForm
from django.contrib.auth.views import LoginView, redirect_to_login
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.cache import never_cache

from apps.core.errors import GatewayError
from apps.hitl.services import Reviewer

View = Callable[..., Any]

KEPT_EDIT = "review_edit"
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)


def private(view: View) -> View:
    @wraps(view)
    def with_policy(request: HttpRequest, **route: Any) -> HttpResponse:
        response: HttpResponse = view(request, **route)
        response["Content-Security-Policy"] = POLICY
        return response

    return never_cache(with_policy)


def for_reviewers(view: View) -> View:
    @wraps(view)
    def signed_in(request: HttpRequest, **route: Any) -> HttpResponse:
        if not request.user.is_authenticated:
            if request.method != "POST":
                return redirect_to_login(request.path, "review-sign-in")
            # The session ran out in the middle of an edit, which rides along in the sign-in form.
            context = {"next": request.path, "kept": request.POST.urlencode()}
            return render(request, "review/sign_in.html", context, status=403)
        reviewer = Reviewer.of(request.user)
        if not reviewer.roles:
            problem = "You are not a reviewer for any team yet. Ask your administrator to add you to one."
            return render(request, "review/problem.html", {"problem": problem}, status=403)
        try:
            response: HttpResponse = view(request, reviewer, **route)
        except GatewayError as error:
            problem = (
                "This draft is gone, or is another team's." if error.code.status == 404 else error.detail
            )
            return render(request, "review/problem.html", {"problem": problem}, status=error.code.status)
        return response

    return private(signed_in)


class SignIn(LoginView):
    template_name = "review/sign_in.html"
    next_page = "review"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return super().get_context_data(**context, kept=self.request.POST.get("kept", ""))

    def form_valid(self, form: AuthenticationForm) -> HttpResponse:
        response = super().form_valid(form)
        if kept := self.request.POST.get("kept"):
            self.request.session[f"{KEPT_EDIT}:{self.get_success_url()}"] = kept
        return response
