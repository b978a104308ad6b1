import base64
import re
import time

from cryptography.hazmat.primitives.hashes import SHA1
from cryptography.hazmat.primitives.twofactor.totp import TOTP
from django.test import Client

from apps.tenants.models import AuditEntry
from tests.support.review import PASSWORD


def code(secret, steps_ahead=0):
    """As an authenticator app makes it."""
    return TOTP(base64.b32decode(secret), 6, SHA1(), 30).generate(time.time() + 30 * steps_ahead).decode()


def sign_in(client, name="ana", password=PASSWORD, form=None, **request):
    return client.post("/accounts/sign-in", {"login": name, "password": password, **(form or {})}, **request)


def signed_in(name="ana"):
    client = Client()
    assert sign_in(client, name).status_code == 302
    return client


def accept(link):
    browser = Client()
    page = browser.get(link, follow=True)
    if page.status_code == 200:
        browser.post(page.redirect_chain[-1][0], {"new_password1": PASSWORD, "new_password2": PASSWORD})
    return page.status_code


def who(client):
    user = client.get("/accounts/").wsgi_request.user
    return user.get_username() or None


def enrol(client):
    """Returns the secret and the recovery codes."""
    secret = re.search(r'id="secret">(\w+)', client.get("/accounts/two-step/on").text)[1]
    page = client.post("/accounts/two-step/on", {"code": code(secret)}, follow=True)
    return secret, re.findall(r"<code>(\d+)</code>", page.text)


def logged(action):
    entries = AuditEntry.objects.filter(action__startswith=action).order_by("id")
    return [(entry.action, entry.actor, entry.target, entry.details.get("method")) for entry in entries]
