from django.urls import path

from apps.learning import api

native = [
    path("evals/suggestions", api.SuggestionsView.as_view()),
    path("evals/suggestions/<int:suggestion_id>", api.SuggestionView.as_view()),
    path("evals/fine-tuning", api.FineTuningView.as_view()),
]
