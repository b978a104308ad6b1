from apps.evals import judge
from apps.prompts.models import Prompt
from tests.edge.support import verified
from tests.support.world import OTHER_KEY, add_key, change, ok, problem


def served(api):
    return {prompt["key"]: prompt for prompt in verified(api, ok(api.get("edge/prompts")))["prompts"]}


def test_the_etag_changes_only_with_what_is_served(api):
    etag = api.get("edge/prompts").headers["ETag"]

    def again():
        return api.request("GET", "edge/prompts", {"If-None-Match": etag})

    version = ok(api.post("prompts/triage", {"user": "Ours: {{ text }} ✓"}), 201)["version"]
    ok(api.post(f"prompts/triage/{version}/canary", {"bypass_reason": "test"}))
    assert (again().status_code, again().content, again().headers["ETag"]) == (304, b"", etag)
    ok(api.post(f"prompts/triage/{version}/promote", {"bypass_reason": "test"}))
    assert again().status_code == 200
    assert served(api)["triage"]["user"] == "Ours: {{ text }} ✓"
    assert served(api.using(OTHER_KEY))["triage"]["scope"] == "global"


def test_it_has_only_what_the_key_may_run(api):
    judge.install()
    assert Prompt.objects.filter(key=judge.KEY).exists()
    assert list(served(api)) == ["echo", "triage"]
    assert list(served(api.using(add_key("few", scopes=["manage"], allowed_capabilities=["echo"])))) == [
        "echo"
    ]


def test_a_number_with_no_canonical_form_is_named(api):
    change(input_schema={"type": "object", "properties": {"text": {"maximum": 2**60}}})
    assert "'triage'" in problem(api.get("edge/prompts"), 412, "precondition_failed")["detail"]
