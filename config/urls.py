from typing import Any

from django.contrib import admin
from django.urls import include, path
from django.views.generic import RedirectView
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerView

from apps.core import health
from apps.orchestrator.api import calling, estimating, lookups
from apps.usage.api import UsageView

_SMS: dict[str, Any] = {"message": (str, ...), "history": (list[Any] | None, None)}

native = [
    path("complete", calling.CompleteView.as_view()),
    path("execute", calling.ExecuteView.as_view()),
    path("classify-sms", calling.shortcut("classify_sms", {"message": "sms_classify"}, **_SMS)),
    path(
        "generate-sms",
        calling.shortcut(
            "generate_sms",
            {"message": "sms_generate"},
            **_SMS,
            business=(str | dict[str, Any] | None, None),
            goal=(str | None, None),
        ),
    ),
    path(
        "research",
        calling.shortcut(
            "research",
            {"claim": "research_verify", "query": "research_deep"},
            query=(str | None, None),
            claim=(str | None, None),
        ),
    ),
    path("estimate", estimating.EstimateView.as_view()),
    path("models", lookups.ModelsView.as_view()),
    path("usage", UsageView.as_view()),
    path("capabilities", lookups.CapabilitiesView.as_view()),
    path("calls/<uuid:call_id>", lookups.CallView.as_view()),
    path("provenance/<uuid:call_id>", lookups.ProvenanceView.as_view()),
]

urlpatterns = [
    path("api/v1/ai/", include(native)),
    path("ai/", include(native)),
    path("api/schema", SpectacularAPIView.as_view(), name="schema"),
    path("api/docs", SpectacularSwaggerView.as_view()),
    path("admin/", admin.site.urls),
    path("healthz", health.healthz),
    path("readyz", health.readyz),
    path("", RedirectView.as_view(url="/admin/")),
]

handler500 = "apps.core.problems.server_error"
handler404 = "apps.core.problems.not_found"
