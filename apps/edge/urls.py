from django.urls import path

from apps.edge import api

native = [
    path("edge/manifest", api.ManifestView.as_view()),
    path("edge/manifest/<uuid:manifest_id>", api.OneManifestView.as_view()),
    path("edge/files", api.FilesView.as_view()),
    path("edge/files/<uuid:file_id>", api.FileView.as_view()),
    path("edge/prompts", api.PromptsView.as_view()),
    path("edge/keys", api.public_keys),
    path("edge/keys/<slug:kid>.pem", api.public_pem),
]
