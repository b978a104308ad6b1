import pytest
from django.contrib.auth.models import User

from apps.evals.models import Suite
from apps.tenants.models import AuditEntry, Membership
from tests.support.world import OTHER_KEY, add_key, apply, ok, problem


def test_a_tenant_rolls_a_version_out_and_back(api):
    made = ok(api.post("prompts/triage", {"from_version": 1, "system": "Sort."}), 201)
    assert (made["version"], made["status"], made["max_tokens"]) == (2, "draft", 200)
    ok(api.request("PATCH", "prompts/triage/2", json={"user": "Ticket: {{ text }}"}))
    preview = ok(api.post("prompts/triage/2/preview", {"input": {"text": "{{ hi }}"}}))
    assert preview["messages"][-1]["content"] == "Ticket: {{ hi }}"
    assert preview["estimated_input_tokens"] > 10
    changes = ok(api.get("prompts/triage/2/diff"))["changes"]
    assert changes[1] == {"field": "user", "lines": ["@@ -1 +1 @@", "-{{ text }}", "+Ticket: {{ text }}"]}

    assert ok(api.post("prompts/triage/2/canary"))["next_step"] == "promote"
    listed = ok(api.get("prompts"))["prompts"][1]
    assert (listed["active"]["scope"], listed["canary"]["version"]) == ("global", 2)
    problem(api.request("PATCH", "prompts/triage/2", json={"user": "x"}), 412, "precondition_failed")
    assert (
        "7 days" in problem(api.post("prompts/triage/2/promote"), 412, "precondition_failed")["blockers"][0]
    )
    assert ok(api.post("prompts/triage/2/promote", {"bypassReason": "urgent"}))["status"] == "active"
    assert ok(api.post("prompts/triage/rollback"))["version"] == 1
    problem(api.post("prompts/triage/2/retire"), 412, "precondition_failed")
    assert AuditEntry.objects.filter(actor="key backend", action__startswith="prompt.").count() == 5


def test_a_key_changes_only_its_own_tenants_versions(api, draft):
    draft("theirs", "other")
    assert [v["version"] for v in ok(api.get("prompts/triage"))["versions"]] == [1]
    assert ok(api.using(OTHER_KEY).get("prompts/triage/2"))["system"] == "theirs"
    problem(api.get("prompts/triage/2"), 404, "not_found")
    problem(api.get("prompts/triage/1/diff", against=2), 404, "not_found")
    problem(api.post("prompts/triage", {"from_version": 2}), 404, "not_found")
    for path in ("1/canary", "1/promote", "1/halt", "1/retire", "rollback"):
        assert "only its own" in problem(api.post(f"prompts/triage/{path}"), 403, "forbidden")["detail"]
    problem(api.using(add_key("app", scopes=["infer", "read"])).get("prompts"), 403, "forbidden")
    for path in ("triag", "a%00b", "a%00b/1", f"triage/{10**30}"):
        problem(api.get(f"prompts/{path}"), 404, "not_found")


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ({"user": "{{ txet }}"}, "Did you mean 'text'?"),
        ({"user": "{% if %}"}, "not a valid template"),
        ({"user": "a\0"}, "cannot be stored"),
        ({"user": "x", "max_tokens": 10**19}, "max_tokens:"),
        ({"user": "x", "examples": [{}]}, "examples:"),
        ({}, "user:"),
    ],
)
def test_a_bad_draft_is_refused_with_its_cause(api, body, said):
    assert said in problem(api.post("prompts/triage", body), 400, "invalid_request")["detail"]


def test_shared_prompts_and_suites_off_the_allow_list_cannot_be_read(api, draft, client):
    own, suite = draft("ours", "acme"), Suite.objects.create(name="shared", capability="triage")
    editor = User.objects.create_user("eve")
    Membership.objects.create(user=editor, tenant=own.tenant, roles=["prompt_editor"])
    client.force_login(editor)
    paths = ["prompts/triage/1", "prompts/triage/1/figures", "prompts/triage/2/diff"]
    paths += [f"evals/suites/{suite.pk}/{part}" for part in ("cases", "export")]

    def is_compared_in_the_admin():
        return bool(client.get(f"/admin/prompts/prompt/{own.pk}/change/").context["changes"])

    assert {api.get(path).status_code for path in paths} == {200} and is_compared_in_the_admin()

    apply(tenants=[{"slug": "acme", "allowed_capabilities": ["another"]}])
    assert {api.get(path).status_code for path in paths} == {404} and not is_compared_in_the_admin()
    problem(api.post("prompts/triage", {"from_version": 1}), 404, "not_found")
    assert [prompt["key"] for prompt in ok(api.get("prompts"))["prompts"]] == ["triage"]
    assert [version["version"] for version in ok(api.get("prompts/triage"))["versions"]] == [2]
    assert ok(api.get("evals/suites"))["suites"] == []
