import io
import json
from pathlib import Path

import pytest

from apps.core import configfile
from apps.orchestrator.models import Capability
from apps.prompts.models import Prompt
from apps.providers.models import Provider
from apps.tenants.models import ApiKey, Tenant

FILE = """\
providers:
  - name: main
    kind: openai-compatible
    api_endpoint: http://127.0.0.1:9000/v1
    api_key: ${MAIN_KEY}
    description: Café
    models:
      - {name: small-1, input_usd_per_mtok: 0.10, output_usd_per_mtok: 2.00}
capabilities:
  - key: ticket.triage
    prompt: {user: "{{ text }}"}
    output_schema: {properties: {answer: {enum: [yes, no, 2026-01-01]}}}
tenants:
  - slug: acme
    api_keys: [{name: backend}]
    budgets:
      - {scope: tenant, period: month, max_usd: 50}
"""


@pytest.fixture
def apply(store, tmp_path, monkeypatch):
    monkeypatch.setenv("MAIN_KEY", "sk-main")

    def apply(content, name="config.yaml", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return configfile.apply(configfile.read(tmp_path / name), **options)

    return apply


def test_applying_twice_changes_nothing(apply):
    first, second = apply(FILE), apply(FILE)

    assert len(first.new_secrets) == 1
    assert (second.lines, second.new_secrets) == ([], [])
    assert Provider.objects.get().api_key == "sk-main"
    assert [budget.max_usd for budget in Tenant.objects.get().budgets.all()] == [50]
    assert Capability.objects.get().output_schema["properties"]["answer"]["enum"] == [
        "yes",
        "no",
        "2026-01-01",
    ]


def test_a_dry_run_saves_nothing(apply):
    assert "created provider main" in apply(FILE, dry_run=True).lines
    assert not Provider.objects.exists()


def test_a_changed_prompt_becomes_a_draft(apply):
    apply(FILE)
    for _ in range(2):
        apply(FILE.replace("{{ text }}", "Ticket: {{ text }}"))
    assert list(Prompt.objects.values_list("version", "status")) == [(2, "draft"), (1, "active")]


def test_moving_an_endpoint_needs_the_key_again(apply):
    apply(FILE)
    moved = FILE.replace("9000", "9001")
    with pytest.raises(configfile.ConfigError, match=r"providers\[0\].api_key: Give the key again"):
        apply(moved.replace("    api_key: ${MAIN_KEY}\n", ""))
    apply(moved)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "api_endpoint",
            "api_endpont",
            r"providers\[0\].api_endpont: unknown field. Did you mean 'api_endpoint'",
        ),
        ("max_usd", "max_usdd", r"tenants\[0\].budgets\[0\].max_usdd: unknown field. Did you mean 'max_usd'"),
        ("max_usd: 50", "max_usd: -1", r"tenants\[0\].budgets\[0\].max_usd: .* greater than or equal to 0"),
        ("0.10", "cheap", r"providers\[0\].models\[0\].input_usd_per_mtok: should be a valid decimal"),
        ("kind: openai-compatible", "kind: opnai", r"providers\[0\].kind: .*'opnai'"),
        ("MAIN_KEY", "NO_SUCH_KEY", "the environment variable NO_SUCH_KEY is not set"),
        ("{{ text }}", "{% if %}", r"capabilities\[0\].prompt.user: This is not a valid template"),
        ('    prompt: {user: "{{ text }}"}\n', "", r"capabilities\[0\].prompt: a new capability needs one"),
        ("{name: backend}", "{name: backend, key: short}", "20 or more"),
        ("{name: backend}", "{name: a}, {name: a}", r"api_keys\[1\]: an earlier entry has the same name"),
        ("providers:", "```yaml\nproviders:", "line 1.*remove any ``` lines"),
        ("name: main", "name:\xa0main", "line 3.*no-break space"),
        ("    kind:", "\tkind:", "line 3.*spaces, not tabs"),
        ("    description: Café", "    api_key: sk-secret", r'line 6.*duplicate key "api_key"\.$'),
    ],
)
def test_a_mistake_is_named_and_nothing_is_kept(apply, old, new, message):
    with pytest.raises(configfile.ConfigError, match=message):
        apply(FILE.replace(old, new))
    assert not Provider.objects.exists()
    assert not ApiKey.objects.exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(apply, encoding):
    apply(FILE)
    assert apply(FILE.replace("\n", "\r\n").encode(encoding)).lines == []


def test_a_legacy_encoding_is_not_guessed(apply):
    with pytest.raises(configfile.ConfigError, match="line 6: this is not UTF-8"):
        apply(FILE.encode("cp1252"))


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("name: Café".encode("utf-16"))))
    assert configfile.read(Path("-")) == {"name": "Café"}


def test_json_may_be_indented_with_tabs(apply):
    apply(json.dumps({"tenants": [{"slug": "acme"}]}, indent="\t"), "config.json")
    assert Tenant.objects.get().slug == "acme"
