import json
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from apps.providers import implicit
from apps.providers.kinds import KINDS
from apps.providers.models import Provider
from apps.providers.ollama_discovery import url_of
from tests.support.world import ok


@pytest.fixture
def ollama(monkeypatch, settings):
    """What a stand-in Ollama answers, by path or by the model asked about."""
    answers = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self, about=None):
            answer = answers.get(about or self.path, "not found")
            self.send_response(200)
            self.end_headers()
            self.wfile.write((answer if isinstance(answer, str) else json.dumps(answer)).encode())

        def do_POST(self):
            self.do_GET(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["model"])

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("OLLAMA_HOST", f"127.0.0.1:{server.server_port}")
        settings.LOCAL_MODEL = "default"
        yield answers
        server.shutdown()


def serving(*stored):
    return [provider.name for provider, _ in implicit.providers(stored=list(stored))]


def test_keys_serve_in_order_and_before_ollama(monkeypatch, ollama):
    ollama["/api/tags"] = {"models": [{"name": "chat"}]}
    assert serving() == ["ollama"]
    assert serving(Provider(is_active=False)) == []
    for vendor in ("OPENAI", "OPENROUTER", "GROQ", "GEMINI"):
        monkeypatch.setenv(f"{vendor}_API_KEY", "key")
    monkeypatch.setenv("ANTHROPIC_API_KEY", "  ")
    assert serving() == serving(Provider(is_active=False)) == ["gemini", "groq", "openrouter", "openai"]


def test_a_key_in_the_environment_serves_once_no_provider_is_active(api, provider, monkeypatch):
    monkeypatch.setitem(KINDS, "groq", replace(KINDS["groq"], url=f"{provider.url}/v1"))
    monkeypatch.setenv("GROQ_API_KEY", " gsk-env\n")
    assert ok(api.complete())["provider"] == "main"
    main = Provider.objects.get()
    main.is_active = False
    main.save()
    assert ok(api.complete(text="another"))["provider"] == "groq"
    assert provider.requests[-1].headers["Authorization"] == "Bearer gsk-env"


def test_pulled_models_become_tiers(ollama):
    ollama["/api/tags"] = {
        "models": [
            {"name": "big", "size": 9},
            {"name": "tiny", "size": 2, "capabilities": ["completion", "tools", "thinking"]},
            {"name": "vectors", "size": 1, "capabilities": ["embedding"]},
            {"name": "old", "size": 3, "details": {"family": "nomic-bert"}},
            {"name": "cloud", "size": 0, "remote_host": "elsewhere", "capabilities": ["completion"]},
        ]
    }
    ollama["big"] = {"capabilities": ["completion", "vision"]}
    [(_, models)] = implicit.providers(stored=[])
    tiers = {model.name: model.tier for model in models}
    assert tiers == {"tiny": "small", "big": "large", "vectors": "embedding", "old": "embedding"}
    assert models[0].quirks == {"vision": False, "tools": True, "effort": "none"}
    assert models[1].quirks["vision"] is True


def test_models_of_several_gigabytes_are_sorted_by_size(ollama):
    sizes = {"70b": 43 * 10**9, "8b": 5 * 10**9, "0.5b": 4 * 10**8}
    ollama["/api/tags"] = {"models": [{"name": name, "size": size} for name, size in sizes.items()]}
    [(_, models)] = implicit.providers(stored=[])
    assert [(m.name, m.tier) for m in models] == [("0.5b", "small"), ("8b", "small"), ("70b", "large")]


@pytest.mark.parametrize("tags", ["<html>", [], {"models": None}, {"models": [1, {"name": 2}]}])
def test_the_built_in_model_serves_when_ollama_has_nothing(ollama, tags):
    ollama["/api/tags"] = tags
    assert serving() == ["local"]


def test_an_ollama_that_only_embeds_leaves_chat_to_the_built_in_model(ollama, monkeypatch):
    ollama["/api/tags"] = {"models": [{"name": "nomic-embed-text"}]}
    assert serving() == ["ollama", "local"]
    monkeypatch.setenv("OLLAMA_HOST", "off")
    assert serving() == ["local"]


@pytest.mark.parametrize(
    ("setting", "url"),
    {
        "": "http://127.0.0.1:11434",
        "0.0.0.0": "http://127.0.0.1:11434",
        ":1234": "http://127.0.0.1:1234",
        ' "box:1234" ': "http://box:1234",
        "box:99999": "http://box:11434",
        "http://box": "http://box:80",
        "https://box/ollama/": "https://box:443/ollama",
        "::1": "http://[::1]:11434",
        "[::]:1234": "http://[::1]:1234",
    }.items(),
)
def test_spellings_of_ollama_host(setting, url):
    assert url_of(setting) == url
