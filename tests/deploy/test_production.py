"""The settings that docs/deploy.md makes from deploy/env.example."""

import json
import os
import runpy
import shutil
import subprocess

import pytest
from django.core.exceptions import ImproperlyConfigured
from dotenv import dotenv_values

from tests.deploy.pages import ROOT, run_block
from tests.support.servers import command
from tests.support.world import KEY

PROXIED = {"Host": "ai.example.com", "X-Forwarded-Proto": "https"}


@pytest.fixture
def documented(tmp_path):
    shutil.copy(ROOT / "deploy" / "env.example", tmp_path)
    run_block("deploy.md", "With Compose", os.environ, tmp_path)
    return dotenv_values(tmp_path / ".env")


def production_settings(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    return {
        name: value
        for name, value in runpy.run_path(ROOT / "config" / "production.py").items()
        if name.isupper()
    }


@pytest.fixture
def production(documented, settings, monkeypatch):
    for name, value in production_settings(monkeypatch, documented).items():
        setattr(settings, name, value)


def test_djangos_deployment_check_is_clean(documented):
    checked = command("check", "--deploy", "--fail-level", "WARNING", **documented)
    assert checked.stdout == "System check identified no issues (0 silenced).\n", checked.stderr


def test_pages_go_to_https_and_stay_there(store, production, client):
    moved = client.get("/admin/?a=1", headers={"Host": "web:8000"})
    assert (moved.status_code, moved["Location"]) == (301, "https://ai.example.com/admin/?a=1")

    page = client.get("/admin/", headers=PROXIED, follow=True)
    assert page.status_code == 200
    assert page["Strict-Transport-Security"].startswith("max-age=31536000")
    assert page.cookies["csrftoken"]["secure"]
    assert client.get("/admin/", headers=PROXIED | {"Host": "other.example.com"}).status_code == 400


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/api/v1/ai/capabilities", "/ai/usage"])
@pytest.mark.parametrize("host", ["127.0.0.1:8000", "web:8000"])
def test_probes_and_the_api_are_not_redirected(world, production, client, path, host):
    assert client.get(path, headers={"Host": host, "Authorization": f"Bearer {KEY}"}).status_code == 200


def test_a_lean_route_knows_the_public_host_and_no_other(api, production):
    assert api.complete(headers=PROXIED).status_code == 200
    assert api.complete(headers={"Host": "other.example.com"}).status_code == 400


@pytest.mark.parametrize(
    ("url", "host", "origin"),
    [
        ("https://AI.example.com:443/", "ai.example.com", "https://ai.example.com"),
        ("https://ai.example.com:8443", "ai.example.com", "https://ai.example.com:8443"),
        ("https://bücher.example", "xn--bcher-kva.example", "https://xn--bcher-kva.example"),
        ("https://[2001:db8::1]", "[2001:db8::1]", "https://[2001:db8::1]"),
    ],
)
def test_the_public_url_is_read_as_a_browser_sends_it(monkeypatch, url, host, origin):
    found = production_settings(monkeypatch, {"SLUICEGATE_HTTPS": "true", "SLUICEGATE_PUBLIC_URL": url})
    assert (found["ALLOWED_HOSTS"][0], found["CSRF_TRUSTED_ORIGINS"]) == (host, [origin])


@pytest.mark.parametrize("url", ["", "http://ai.example.com", "ai.example.com", "https://a:b", "https://["])
def test_the_switch_needs_an_https_address(monkeypatch, url):
    with pytest.raises(ImproperlyConfigured, match="needs SLUICEGATE_PUBLIC_URL"):
        production_settings(monkeypatch, {"SLUICEGATE_HTTPS": "true", "SLUICEGATE_PUBLIC_URL": url})


@pytest.fixture
def compose(tmp_path):
    """`docker compose config`, which needs no engine."""
    program = os.environ.get("COMPOSE_BINARY") or shutil.which("docker-compose")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("COMPOSE_BINARY is not set")
    shutil.copy(ROOT / "deploy" / "compose.yaml", tmp_path)
    return lambda: subprocess.run(
        [program, "config", "--format", "json"], cwd=tmp_path, env={}, capture_output=True, text=True
    )


def test_the_containers_share_secrets_and_files_and_wait_for_setup(documented, compose):
    resolved = compose()
    assert resolved.returncode == 0, resolved.stderr
    services = json.loads(resolved.stdout)["services"]

    assert (
        services["db"]["environment"]["POSTGRES_PASSWORD"] in services["setup"]["environment"]["DATABASE_URL"]
    )
    for service in (services[name] for name in ("web", "worker", "beat")):
        assert service["environment"] == services["setup"]["environment"]
        assert service["environment"]["ENCRYPTION_KEY"] == documented["ENCRYPTION_KEY"]
        assert service["volumes"] == services["setup"]["volumes"]
        assert service["depends_on"]["setup"]["condition"] == "service_completed_successfully"
        assert int(service["stop_grace_period"].rstrip("s")) > int(documented["SLUICEGATE_STOP_SECONDS"])
    assert [port["host_ip"] for service in services.values() for port in service.get("ports", [])] == [
        "127.0.0.1"
    ]


def test_compose_refuses_to_start_without_the_secrets(compose, tmp_path):
    shutil.copy(ROOT / "deploy" / "env.example", tmp_path / ".env")
    assert "set it in .env" in compose().stderr
