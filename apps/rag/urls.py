from django.urls import path

from apps.rag import api

native = [
    path("rag/corpora", api.CorporaView.as_view()),
    path("rag/corpora/<str:key>", api.CorpusView.as_view()),
    path("rag/corpora/<str:key>/documents", api.DocumentsView.as_view()),
    path("rag/corpora/<str:key>/documents/<path:document_id>", api.DocumentView.as_view()),
    path("rag/corpora/<str:key>/query", api.QueryView.as_view()),
]
