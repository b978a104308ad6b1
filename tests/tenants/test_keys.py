import re
from datetime import UTC, datetime, timedelta

import pytest
from django.test import Client
from django.utils import timezone

from apps.core.configfile import ConfigError
from apps.core.errors import GatewayError
from apps.orchestrator.models import Call
from apps.tenants import keys
from apps.tenants.models import ApiKey
from tests.support.review import member
from tests.support.store import run_jobs
from tests.support.world import KEY, add_key, apply, budgets, ok, problem


@pytest.fixture
def key(world):
    return ApiKey.objects.get(tenant__slug="acme")


@pytest.fixture
def wait(monkeypatch):
    """Moves the clock on, and changes no row."""
    now = timezone.now
    return lambda **span: monkeypatch.setattr(timezone, "now", lambda: now() + timedelta(**span))


def refusal(api):
    return problem(api.complete("echo"), 401, "unauthenticated")["detail"]


def mint(api):
    return ok(api.post("tokens", {"user_id": "ann", "capabilities": ["echo"]}))


def change_key(**fields):
    return apply(tenants=[{"slug": "acme", "api_keys": [{"name": "backend", **fields}]}])


def test_the_old_secret_and_its_tokens_last_as_long_as_the_grace_period(api, key, wait):
    before = api.using(mint(api)["token"])
    new = api.using(keys.rotate(key, grace_seconds=300))
    during, after = mint(api), api.using(mint(new)["token"])
    assert during["expires_in_seconds"] <= 300
    old = [api, before, api.using(during["token"])]
    for caller in old:
        ok(caller.complete("echo"))
    queued = ok(api.complete("echo", priority="background"), 202)["id"]
    wait(seconds=301)
    assert all("was rotated" in refusal(caller) for caller in old)
    ok(new.complete("echo"))
    ok(after.complete("echo"))
    run_jobs()
    assert Call.objects.get(id=queued).status == "completed"


def test_rotation_renews_no_budget_and_keeps_one_old_secret(api, key):
    budgets({"scope": "key", "period": "day", "max_requests": 1})
    ok(api.complete("echo"))
    second = api.using(keys.rotate(key, grace_seconds=300))
    problem(second.complete("echo"), 402, "budget_exceeded")
    keys.rotate(key)
    assert "is unknown" in refusal(api)
    assert "was rotated" in refusal(second)
    with pytest.raises(GatewayError, match="grace_seconds"):
        keys.rotate(key, grace_seconds=10**12)


@pytest.mark.parametrize("why", ["expired on", "was revoked on", "is switched off"])
def test_a_key_ends_with_its_tokens_and_queued_calls(api, key, wait, why):
    key.expires_at = timezone.now() + timedelta(minutes=5)
    key.save()
    new = api.using(keys.rotate(key, grace_seconds=3600))
    token = new.using(mint(new)["token"])
    queued = ok(api.complete("echo", priority="background"), 202)["id"]
    if why == "expired on":
        wait(minutes=6)
    elif why == "was revoked on":
        keys.revoke(key)
    else:
        change_key(is_active=False)
    assert refusal(new).startswith(f"This API key {why}")
    assert refusal(token).startswith(f"The API key behind this token {why}")
    assert refusal(api)
    run_jobs()
    assert why in Call.objects.get(id=queued).error["detail"]


def test_nothing_brings_a_revoked_key_back(api, key, admin_client):
    stale = ApiKey.objects.get(pk=key.pk)
    page = f"/admin/tenants/apikey/{key.pk}"
    assert "Revoke for good" in admin_client.get(f"{page}/revoke/").text
    ok(api.complete())
    admin_client.post(f"{page}/revoke/")
    assert "stays revoked" in change_key(key=KEY, is_active=True).warnings[0]
    with pytest.raises(ConfigError, match="another API key"):
        add_key("twin", key=KEY)
    with pytest.raises(GatewayError, match="revoked"):
        keys.rotate(stale)
    for step in ("rotate", "change"):
        assert admin_client.post(f"{page}/{step}/", {"grace_seconds": 0}).status_code == 403
    assert "was revoked" in refusal(api)
    assert admin_client.get(f"{page}/change/").status_code == 200


def test_an_owner_edits_and_rotates_only_their_own_tenants_keys(api, key):
    owner = Client()
    owner.force_login(member("ana", roles=["owner"]))
    theirs = ApiKey.objects.get(tenant__slug="other")
    for step in ("rotate", "revoke", "change"):
        assert owner.post(f"/admin/tenants/apikey/{theirs.pk}/{step}/").status_code == 404
    form = {
        "name": "backend",
        "scopes": ["infer"],
        "is_active": "on",
        "expires_at_0": "2020-06-30",
        "expires_at_1": "12:00",
    }
    owner.post(f"/admin/tenants/apikey/{key.pk}/change/", form)
    assert refusal(api) == "This API key expired on 2020-06-30 at 12:00 UTC."


def test_the_admin_shows_a_rotated_secret_once_and_apply_does_not_undo_it(api, key, admin_client):
    page = f"/admin/tenants/apikey/{key.pk}"
    shown = admin_client.post(f"{page}/rotate/", {"grace_seconds": 0})
    secret = re.search(r"sg-[\w-]{40,}", shown.text)[0]
    assert "no-store" in shown["Cache-Control"]
    assert secret not in admin_client.get(f"{page}/change/").text
    assert "was rotated" in change_key(key=KEY).warnings[0]
    assert "was rotated" in refusal(api)
    ok(api.using(secret).complete())


@pytest.mark.parametrize(
    "given", ["2020-06-30", "2020-06-30T02:00:00+02:00", datetime(2020, 6, 30, tzinfo=UTC)]
)
def test_the_config_file_sets_and_clears_an_expiry(api, given):
    assert change_key(expires_at=given).lines
    assert not change_key(expires_at=given).lines
    assert refusal(api) == "This API key expired on 2020-06-30 at 00:00 UTC."
    change_key(expires_at=None)
    ok(api.complete())
