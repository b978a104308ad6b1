from django.urls import path

from apps.tenants.minting import TokensView
from apps.tenants.signin import urls as sign_in
from apps.tenants.signin.invitation_page import InvitationView

native = [path("tokens", TokensView.as_view())]

urlpatterns = [
    *sign_in.urlpatterns,
    path("invitation/<uidb64>/<token>", InvitationView.as_view(), name="invitation"),
]
