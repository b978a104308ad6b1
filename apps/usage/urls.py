from django.urls import path

from apps.usage.api import UsageView

native = [path("usage", UsageView.as_view())]
