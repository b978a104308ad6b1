from django.urls import path

from apps.privacy import api

native = [
    path("erasures", api.ErasuresView.as_view()),
    path("erasures/<uuid:erasure_id>", api.ErasureView.as_view()),
]
