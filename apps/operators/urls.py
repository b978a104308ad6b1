from django.urls import path

from apps.operators import api, reports_api
from apps.operators.envelopes import ALL

native = [
    path("tenants", api.TenantsView.as_view()),
    path(f"tenants/{ALL}/usage", reports_api.AllUsageView.as_view()),
    path(f"tenants/{ALL}/ledger", reports_api.AllLedgerView.as_view()),
    path(f"tenants/{ALL}/events", reports_api.AllEventsView.as_view()),
    path(f"tenants/{ALL}/webhooks", reports_api.WebhooksView.as_view()),
    path(f"tenants/{ALL}/deliveries", reports_api.DeliveriesView.as_view()),
    path(f"tenants/{ALL}/deliveries/<uuid:delivery_id>/redeliver", reports_api.RedeliverView.as_view()),
    path("tenants/<str:slug>", api.TenantView.as_view()),
    path("tenants/<str:slug>/usage", reports_api.TenantUsageView.as_view()),
    path("tenants/<str:slug>/ledger", reports_api.TenantLedgerView.as_view()),
    path("tenants/<str:slug>/keys", api.KeysView.as_view()),
    path("tenants/<str:slug>/keys/<path:name>/rotate", api.RotationView.as_view()),
    path("tenants/<str:slug>/keys/<path:name>", api.KeyView.as_view()),
    path("tenants/<str:slug>/members", api.MembersView.as_view()),
    path("tenants/<str:slug>/members/<str:username>", api.MemberView.as_view()),
]
