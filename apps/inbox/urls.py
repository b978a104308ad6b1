from django.urls import path

from apps.inbox.api import EventsView

native = [path("events", EventsView.as_view())]
