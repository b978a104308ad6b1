"""What the pages and lists tell someone who is finding their way."""

from apps.console import first_run
from apps.evals import judge
from apps.evals.blocker import missing
from apps.orchestrator.models import Capability
from apps.prompts.models import Prompt
from tests.evals.support import BILLING, draft, finished, make_suite
from tests.support.world import ok


def override(api):
    version = ok(api.post("prompts/triage", {"user": "Ours: {{ text }}"}), 201)["version"]
    ok(api.post(f"prompts/triage/{version}/promote", {"bypass_reason": "test"}))
    return Prompt.objects.get(key="triage", version=version)


def test_a_blocker_links_to_what_clears_it(world, admin_client):
    version = draft()

    def status():
        page = admin_client.get(f"/admin/prompts/prompt/{version.pk}/change/").text
        return page.split('id="prompt-status"')[1].split("</section>")[0]

    assert "Add an eval suite" in status()
    suite = make_suite(BILLING)
    assert f"/admin/evals/run/add/?prompt={version.pk}" in status()
    finished(suite, version)
    assert "/admin/evals/" not in status()


def test_a_global_version_is_told_why_an_existing_suite_does_not_count(api):
    make_suite(BILLING, tenant="acme")
    override(api)
    assert "a tenant that uses the global prompt" in missing(draft(), "canary")[0]


def test_a_tenants_rollback_does_not_read_as_a_global_change(api, admin_client):
    page = admin_client.post(
        f"/admin/prompts/prompt/{override(api).pk}/step/", {"step": "rollback"}, follow=True
    )
    assert "Only acme changed: it is back on the global prompt, version 1." in page.text
    assert "is now active" not in page.text


def test_a_run_shows_an_input_once(world, admin_client):
    run = finished(make_suite(BILLING | {"name": "My invoice is wrong"}))
    assert admin_client.get(f"/admin/evals/run/{run.pk}/change/").text.count("My invoice is wrong") == 1


def test_the_judge_is_there_from_the_start_and_is_offered_to_no_caller(api):
    first_run.prepare_store()
    assert Capability.objects.filter(key=judge.KEY).exists()
    tools = api.post(
        "/mcp",
        {"jsonrpc": "2.0", "id": 1, "method": "tools/list"},
        headers={"Accept": "application/json, text/event-stream"},
    )
    for listing in (api.get("capabilities"), api.get("/v1/models"), tools):
        assert "triage" in listing.text
        assert judge.KEY.replace(".", "_") not in listing.text.replace(".", "_")
