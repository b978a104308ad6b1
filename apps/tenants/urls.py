from django.urls import path

from apps.tenants.minting import TokensView
from apps.tenants.signin.urls import urlpatterns

__all__ = ["native", "urlpatterns"]

native = [path("tokens", TokensView.as_view())]
