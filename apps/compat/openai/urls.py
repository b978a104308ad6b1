from django.urls import path

from apps.compat.openai.chat import ChatCompletionsView

urlpatterns = [
    path("v1/chat/completions", ChatCompletionsView.as_view()),
]
