"""A link with which a new person chooses their first password."""

from typing import Any

from allauth.socialaccount.models import SocialAccount
from django.conf import settings
from django.contrib import admin, messages
from django.contrib.auth.forms import SetPasswordForm
from django.contrib.auth.models import User
from django.contrib.auth.tokens import PasswordResetTokenGenerator
from django.contrib.auth.views import PasswordResetConfirmView
from django.db import transaction
from django.http import HttpResponse
from django.urls import reverse, reverse_lazy
from django.utils.http import urlsafe_base64_encode
from unfold.widgets import UnfoldAdminPasswordWidget

from apps.core import actors


def _is_unclaimed(user: User) -> bool:
    """Whoever holds a link gets the account, so it must be one that nobody has had, with roles and no more."""
    if settings.OIDC_ONLY or user.is_superuser or user.is_staff or not user.is_active:
        return False
    is_taken = (
        user.last_login or user.has_usable_password() or SocialAccount.objects.filter(user=user).exists()
    )
    return not is_taken and user.memberships.exists()


class _Tokens(PasswordResetTokenGenerator):
    key_salt = __name__

    def check_token(self, user: Any, token: str | None) -> bool:
        return bool(user) and _is_unclaimed(user) and super().check_token(user, token)


def link_for(user: User) -> str | None:
    if not _is_unclaimed(user):
        return None
    route = [urlsafe_base64_encode(b"%d" % user.pk), _Tokens().make_token(user)]
    return f"{settings.PUBLIC_URL}{reverse('invitation', args=route)}"


class _PasswordForm(SetPasswordForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for field, label in zip(self.fields.values(), ("Password", "The same again"), strict=True):
            field.label, field.help_text = label, ""
            field.widget = UnfoldAdminPasswordWidget(attrs={"autocomplete": "new-password"})


class InvitationView(PasswordResetConfirmView):
    form_class = _PasswordForm
    template_name = "admin/operators/invitation.html"
    success_url = reverse_lazy("admin:index")
    token_generator = _Tokens()
    title = "Choose a password"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        own = super().get_context_data(**context) | {"title": self.title, "invited": self.user}
        return admin.site.each_context(self.request) | own

    def render_to_response(self, context: dict[str, Any], **options: Any) -> HttpResponse:
        return super().render_to_response(context, status=200 if self.validlink else 404)

    def form_valid(self, form: Any) -> HttpResponse:
        with actors.acting_as(form.user.username), transaction.atomic():
            response = super().form_valid(form)
        messages.success(self.request, f"Your password is set. Sign in as {form.user.username}.")
        return response
