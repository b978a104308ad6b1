from django.urls import path

from apps.rollout import api

native = [path("prompts/<str:key>/<int:version>/figures", api.FiguresView.as_view())]
