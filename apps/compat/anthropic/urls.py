from django.urls import path

from apps.compat.anthropic.views import CountTokensView, MessagesView

urlpatterns = [
    path("v1/messages", MessagesView.as_view()),
    path("v1/messages/count_tokens", CountTokensView.as_view()),
]
