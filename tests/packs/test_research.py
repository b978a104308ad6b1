from tests.standin import Answer, Failure
from tests.support.world import apply, hosted, model, ok

REAL = "https://example.org/report"
FOUND = {"summary": "It grew.", "findings": [{"text": "Up 5%.", "sources": [REAL, "https://made.up/"]}]}


def add_perplexity(standin):
    apply(
        providers=[
            hosted(
                "search",
                standin,
                model("perplexity/sonar", "search"),
                kind="perplexity",
                api_endpoint=f"{standin.url}/perplexity/v1",
            )
        ]
    )


def test_sources_are_the_providers_citations(api, packs, provider):
    add_perplexity(provider)
    provider.script(Answer(FOUND, citations=[(REAL, "Report")]))
    body = ok(api.post("research", {"query": "Did Acme grow?"}))

    assert (body["provider"], body["degraded"]) == ("search", False)
    assert body["sources"] == body["findings"][0]["sources"] == [{"url": REAL, "title": "Report"}]


def test_a_fallback_without_search_is_degraded_and_has_no_sources(api, packs, provider):
    add_perplexity(provider)
    provider.script(Failure(503), Answer({"verdict": "unverified", "summary": f"See {REAL}"}))
    body = ok(api.post("research", {"claim": "Acme grew"}))

    assert (body["provider"], body["degraded"], body["sources"]) == ("main", True, [])
    assert "web_search_options" not in provider.requests[-1].body


def test_a_meeting_brief(api, packs, provider):
    brief = {"summary": "s", "talking_points": ["t"], "questions": [], "risks": []}
    provider.script(Answer(brief))
    body = ok(
        api.post(
            "complete", {"capability": "meeting_brief", "input": {"company": "Acme", "attendees": ["Ann"]}}
        )
    )
    assert body["output"] == brief
    assert provider.requests[0].messages[-1]["content"] == 'Company: Acme\nAttendees: ["Ann"]\n'
