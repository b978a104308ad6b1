from django.contrib.auth.views import LogoutView
from django.urls import path

from apps.hitl.page import access, views

urlpatterns = [
    path("review/", views.home, name="review"),
    path("review/next", views.go_to_next, name="review-next"),
    path("review/pulse", views.pulse, name="review-pulse"),
    path("review/sign-in", access.private(access.SignIn.as_view()), name="review-sign-in"),
    path("review/sign-out", LogoutView.as_view(next_page="review-sign-in"), name="review-sign-out"),
    path("review/<uuid:gate_id>", views.review, name="review-gate"),
    path("review/<uuid:gate_id>/pulse", views.pulse, name="review-pulse"),
]
