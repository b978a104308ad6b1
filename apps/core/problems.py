"""Errors as application/problem+json."""

import math

from django.http import HttpRequest, HttpResponse
from django.views import defaults

from apps.core import ids, jsonio
from apps.core.errors import Code, GatewayError
from apps.core.text import shorten

API_PREFIXES = ("/api/v1/", "/ai/", "/v1/")


def problem_response(error: GatewayError, trace_id: str = "") -> HttpResponse:
    body = {"trace_id": trace_id or ids.trace_id(), **error.problem()}
    response = HttpResponse(jsonio.dumps(body), "application/problem+json", error.code.status)
    response["X-Trace-Id"] = body["trace_id"]
    if error.retry_after is not None:
        response["Retry-After"] = max(1, math.ceil(error.retry_after))
    if error.code is Code.unauthenticated:
        response["WWW-Authenticate"] = "Bearer"
    return response


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    if not request.path.startswith(API_PREFIXES):
        return defaults.page_not_found(request, exception)
    hint = "Routes have no trailing slash." if request.path.endswith("/") else "See /api/docs."
    return problem_response(GatewayError(Code.not_found, f"No route {shorten(request.path, 200)}. {hint}"))
