from django.urls import path

from apps.events.api import DeliveriesView, RedeliverView

native = [
    path("events/deliveries", DeliveriesView.as_view()),
    path("events/deliveries/<uuid:delivery_id>/redeliver", RedeliverView.as_view()),
]
