from django.urls import path

from apps.compat.openai.audio import SpeechView, TranscriptionsView
from apps.compat.openai.chat import ChatCompletionsView
from apps.compat.openai.embeddings import EmbeddingsView
from apps.compat.openai.models import ModelsView
from apps.compat.openai.moderations import ModerationsView
from apps.compat.openai.responses import ResponsesView

urlpatterns = [
    path("v1/embeddings", EmbeddingsView.as_view()),
    path("v1/chat/completions", ChatCompletionsView.as_view()),
    path("v1/responses", ResponsesView.as_view()),
    path("v1/models", ModelsView.as_view()),
    path("v1/models/<path:name>", ModelsView.as_view()),
    path("v1/moderations", ModerationsView.as_view()),
    path("v1/audio/speech", SpeechView.as_view()),
    path("v1/audio/transcriptions", TranscriptionsView.as_view()),
]
