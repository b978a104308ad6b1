from django.urls import path

from apps.hitl import api
from apps.hitl.page.urls import urlpatterns

__all__ = ["native", "urlpatterns"]

native = [
    path("hitl/gates", api.GatesView.as_view()),
    path("hitl/gates/<uuid:gate_id>", api.GateView.as_view()),
    path("hitl/gates/<uuid:gate_id>/decision", api.DecisionView.as_view()),
]
