from django.urls import path

from apps.tenants.minting import TokensView

native = [path("tokens", TokensView.as_view())]
