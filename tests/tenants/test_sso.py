import httpx
import pytest
from allauth.socialaccount.models import SocialAccount
from django.contrib.auth.models import User
from django.test import Client

from tests.support.oidc import identity_provider
from tests.support.review import PASSWORD, hold, member
from tests.support.sign_in import code, logged, sign_in, signed_in, who


@pytest.fixture
def ana(world):
    user = member("ana", email="Ana@example.com")
    user.set_unusable_password()
    user.save()
    return user


def way_back(client, start="/accounts/sso"):
    return httpx.get(client.post(start, {"next": "/review/"}).url, trust_env=False).headers["location"]


def through_sso(client, start="/accounts/sso"):
    return client.get(way_back(client, start))


def test_a_verified_address_links_once_and_the_subject_counts_from_then_on(idp, ana):
    assert through_sso(client := Client()).url == "/review/" and who(client) == "ana"
    member("ben", email="ben@example.com")
    idp.claims["email"] = "ben@example.com"
    through_sso(client := Client())
    assert who(client) == "ana"
    idp.claims = {"sub": "a new hire with her old address", "email": ana.email, "email_verified": True}
    assert through_sso(Client()).status_code == 403
    assert logged("sso_identity") == [("sso_identity.created", "single sign-on", "ana", None)]
    assert [(action, method) for action, _, _, method in logged("sign_in")][1:] == [
        ("sign_in.succeeded", "sso"),
        ("sign_in.failed", "sso"),
    ]


def test_a_subject_means_nothing_at_another_issuer(idp, ana, settings):
    through_sso(Client())
    with identity_provider(settings) as another:
        another.claims["email"] = "eve@example.com"
        assert through_sso(Client()).status_code == 403


@pytest.mark.parametrize(
    ("claims", "says"),
    [
        ({"email_verified": False}, "has not verified"),
        ({"email_verified": "false"}, "has not verified"),
        ({"email": ""}, "has not verified"),
        ({"email": "stranger@example.com"}, "no account here"),
        ({"email": "twins@example.com"}, "no account here"),
        ({"email": "root@example.com"}, "Sign in with your password"),
        ({"aud": "another client"}, "did not work"),
        ({"iss": "https://example.com"}, "did not work"),
        ({"exp": 1}, "did not work"),
        ({"sub": ""}, "did not work"),
    ],
)
def test_who_is_refused(idp, ana, claims, says):
    User.objects.create_superuser("root", "root@example.com", PASSWORD)
    for name in ("one", "two"):
        User.objects.create_user(name, "twins@example.com")
    idp.claims |= claims
    assert says in through_sso(client := Client()).text
    assert (who(client), SocialAccount.objects.count(), User.objects.count()) == (None, 0, 4)
    assert len(logged("sign_in.failed")) == 1


def test_user_info_fills_in_for_the_id_token_if_it_is_of_the_same_subject(idp, ana):
    idp.claims = {"sub": "1001"}
    assert "has not verified" in through_sso(Client()).text
    idp.user_info = {"sub": "1002", "email": ana.email, "email_verified": True}
    assert "did not work" in through_sso(Client()).text
    idp.user_info["sub"] = "1001"
    assert through_sso(Client()).url == "/review/"


def test_a_reply_counts_once_and_only_in_the_browser_that_asked(idp, ana):
    back = way_back(client := Client())
    assert Client().get(back).status_code == 403
    assert client.get(back).status_code == 302
    client.logout()
    assert client.get(back).status_code == 403


def test_a_provider_that_says_no_or_is_misconfigured_gives_a_page(idp, ana, settings):
    idp.error = "access_denied"
    assert through_sso(Client()).context["next"] == "/review/"
    settings.OIDC_ISSUER += "/mistyped"
    page = Client().post("/accounts/sso", {"kept": "reply=Hello"})
    assert (page.status_code, page.context["kept"]) == (502, "reply=Hello")


def test_a_user_who_is_switched_off_stays_out(idp, ana):
    through_sso(Client())
    User.objects.update(is_active=False)
    assert "switched off" in through_sso(Client()).text


def test_sign_up_is_for_the_named_domains_and_gives_no_role(idp, settings):
    settings.OIDC_SIGN_UP_DOMAINS = ["example.com"]
    through_sso(client := Client())
    assert who(client) == "ana@example.com" and client.get("/admin/").status_code == 403
    idp.claims |= {"sub": "2", "email": "eve@not-example.com"}
    assert through_sso(Client()).status_code == 403


def test_a_user_with_a_password_connects_their_own_identity(idp, settings):
    member("ana"), member("ben")
    idp.claims["email_verified"] = False
    assert "Connected" in (client := signed_in()).get(through_sso(client, "/accounts/sso/connect").url).text
    assert "another user" in through_sso(signed_in("ben"), "/accounts/sso/connect").text
    settings.OIDC_ONLY = True
    assert "Passwords are switched off" in sign_in(Client()).text
    through_sso(client := Client())
    assert who(client) == "ana"


def test_an_operator_links_an_identity_by_hand(idp, ana, admin_client):
    idp.claims = {"sub": "1001"}
    form = {"user": ana.pk, "provider": f"{idp.url}/", "uid": "1001"}
    assert admin_client.post("/admin/socialaccount/socialaccount/add/", form).status_code == 302
    assert "1001" in admin_client.get("/admin/socialaccount/socialaccount/").text
    through_sso(client := Client())
    assert who(client) == "ana"


def test_an_edit_waits_while_a_required_second_factor_is_set_up(idp, ana, settings):
    settings.REQUIRE_MFA = True
    path, client = f"/review/{hold().id}", Client()
    left = client.post("/accounts/sso", {"next": path, "kept": "reason=Too+vague"})
    page = client.get(httpx.get(left.url, trust_env=False).headers["location"], follow=True)
    page = client.post(page.request["PATH_INFO"], {"code": code(page.context["form"].secret)}, follow=True)
    assert "Too vague" in client.get(page.context["onward"]).text
