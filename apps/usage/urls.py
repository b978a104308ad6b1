from django.urls import path

from apps.usage.api import LedgerView, UsageView

native = [path("usage", UsageView.as_view()), path("usage/ledger", LedgerView.as_view())]
