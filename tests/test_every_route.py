"""No route can skip the budget. A new route fails here until it has a row in one of the two tables."""

import base64
import io
import wave

import pytest
from django.urls import URLResolver, get_resolver

from apps.events.models import Event
from tests.support.store import run_jobs
from tests.support.world import apply, budgets, change, hosted, model, ok


def _silence():
    with io.BytesIO() as file:
        with wave.open(file, "wb") as audio:
            audio.setparams((1, 2, 8000, 0, "NONE", ""))
            audio.writeframes(bytes(8000))
        return file.getvalue()


WAV = _silence()
TRIAGE = {"capability": "triage", "input": {"text": "hi"}}
MESSAGES = {"model": "small", "max_tokens": 50, "messages": [{"role": "user", "content": "hi"}]}
RESPONSES = {"model": "small", "input": "hi"}
CHAT = {"message": "hi"}
STREAM = {"stream": True}
PNG = base64.b64encode(b"\x89PNG\r\n\x1a\n" + bytes(20)).decode()
TOOL_CALL = {"name": "triage", "arguments": {"text": "hi"}}
EVENT = {"specversion": "1.0", "id": "1", "source": "test", "type": "ticket.opened", "data": {"text": "hi"}}

# Each route's bodies, one for each way in which it reaches a model. None is a file upload.
REACHES_A_MODEL = {
    "complete": [TRIAGE, TRIAGE | STREAM, TRIAGE | {"priority": "background"}],
    "execute": [{"task": "triage", "input": {"text": "hi"}}],
    "batches": [{"capability": "triage", "items": [{"input": {"text": "hi"}}]}],
    "classify-sms": [CHAT],
    "generate-sms": [CHAT],
    "research": [{"query": "hi"}, {"claim": "hi"}],
    "vision": [{"image": PNG}],
    "moderate": [{"text": "hi"}],
    "embed": [{"inputs": ["hi"]}],
    "speak": [{"text": "Hi."}, {"text": "Hi."} | STREAM],
    "transcribe": [None],
    "events": [EVENT],
    "rag/corpora/<str:key>/documents": [{"text": "hi"}, {"text": " ".join(map(str, range(30_000)))}],
    "rag/corpora/<str:key>/query": [{"query": "hi"}],
    "chat": [
        CHAT,
        CHAT | STREAM,
        CHAT | {"response_mode": "voice"},
        {"audio": base64.b64encode(WAV).decode()},
    ],
    "/api/v1/ai-chat": [CHAT],
    "/v1/chat/completions": [MESSAGES, MESSAGES | STREAM, MESSAGES | {"model": "triage"}],
    "/v1/responses": [RESPONSES, RESPONSES | STREAM],
    "/v1/messages": [MESSAGES, MESSAGES | STREAM],
    "/v1/embeddings": [{"model": "embedding", "input": "hi"}],
    "/v1/moderations": [{"input": "hi"}],
    "/v1/audio/speech": [{"model": "speech", "input": "Hi.", "voice": "alloy"}],
    "/v1/audio/transcriptions": [None],
    "/mcp": [{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": TOOL_CALL}],
}
EVAL_RUNS = "evals/runs"  # reaches a model on the evals budget, so it has a test of its own
# A trailing * covers everything under it.
REACHES_NO_MODEL = [
    *[
        "estimate",
        "capabilities",
        "models",
        "usage",
        "usage/ledger",
        "tokens",
        "calls/<uuid:call_id>",
        "provenance/<uuid:call_id>",
    ],
    *["prompts", "prompts/<str:key>", "prompts/<str:key>/rollback"],
    *[
        f"prompts/<str:key>/<int:version>{tail}"
        for tail in ("", "/canary", "/promote", "/halt", "/retire", "/preview", "/diff")
    ],
    *[f"batches/<uuid:batch_id>{tail}" for tail in ("", "/results", "/cancel")],
    *["hitl/gates", "hitl/gates/<uuid:gate_id>", "hitl/gates/<uuid:gate_id>/decision"],
    # A suggestion only queues eval runs, whose calls go through the pipeline.
    *["evals/suggestions", "evals/suggestions/<int:suggestion_id>", "evals/fine-tuning"],
    "prompts/<str:key>/<int:version>/figures",
    *["evals/suites", "evals/suites/<int:suite_id>", "evals/runs/<int:run_id>"],
    *["evals/suites/<int:suite_id>/cases", "evals/suites/<int:suite_id>/cases/<int:case_id>"],
    *["evals/suites/<int:suite_id>/import", "evals/suites/<int:suite_id>/export"],
    *["tenants", "tenants/*", "/invitation/*"],
    *["erasures", "erasures/<uuid:erasure_id>"],
    # A change of model only queues a job, whose calls go through the pipeline.
    *["rag/corpora", "rag/corpora/<str:key>", "rag/corpora/<str:key>/documents/<path:document_id>"],
    *["events/deliveries", "events/deliveries/<uuid:delivery_id>/redeliver"],
    *["edge/manifest", "edge/manifest/<uuid:manifest_id>", "edge/files", "edge/files/<uuid:file_id>"],
    *["edge/prompts", "edge/keys", "edge/keys/<slug:kid>.pem"],
    *["/v1/models", "/v1/models/<path:name>", "/v1/messages/count_tokens", "/media/<str:token>"],
    *["/", "/healthz", "/readyz", "/api/schema", "/api/docs", "/review/*", "/admin/*"],
    "/accounts/*",
]


def routes(patterns, prefix="/"):
    for pattern in patterns:
        path = prefix + str(pattern.pattern)
        if isinstance(pattern, URLResolver):
            yield from routes(pattern.url_patterns, path)
        else:
            yield path.removeprefix("/api/v1/ai/").removeprefix("/ai/")


def test_every_route_has_a_row():
    groups = tuple(row[:-1] for row in REACHES_NO_MODEL if row.endswith("*"))
    found = {route for route in routes(get_resolver().url_patterns) if not route.startswith(groups)}
    assert found - {EVAL_RUNS} == {
        *REACHES_A_MODEL,
        *(row for row in REACHES_NO_MODEL if not row.endswith("*")),
    }


@pytest.mark.parametrize(
    ("route", "number"), [(route, n) for route, bodies in REACHES_A_MODEL.items() for n in range(len(bodies))]
)
def test_with_the_budget_spent_no_provider_is_called(api, packs, provider, route, number):
    speaker = {"name": "say-1", "tier": "speech", "usd_per_mchar": 10}
    listener = {"name": "hear-1", "tier": "transcription", "usd_per_minute": 1}
    apply(providers=[hosted("main", provider, speaker, listener, model("vec-1", "embedding"))])
    change(triggered_by=["ticket.opened"])
    if "moderat" in route:
        apply(moderation={"classifier": "moderation"})

    if route.startswith("rag/"):
        ok(api.post("rag/corpora", {"key": "docs", "embedding_model": "main/vec-1"}), 201)
        ok(api.post("rag/corpora/docs/documents", {"text": "first"}), 201)
        provider.reset()

    def send(attempt):
        body = REACHES_A_MODEL[route][number]
        if body is None:
            api.request("POST", route, files={"file": ("a.wav", WAV)}, data={"model": "transcription"})
        else:
            unique = {"id": attempt} if body is EVENT else {}
            api.post(
                route.replace("<str:key>", "docs"),
                body | unique,
                headers={"Accept": "application/json, text/event-stream"},
            )
        run_jobs()

    budgets({"max_usd": 0})
    send("refused")
    assert not provider.requests
    assert Event.objects.filter(type="budget.exceeded").exists()

    budgets({"max_usd": 100})
    send("allowed")
    assert provider.requests, "the row does not reach a model even with money, so it proves nothing"


def test_with_the_evals_budget_spent_a_run_calls_no_provider(api, provider):
    suite = {"name": "one", "capability": "triage", "cases": [{"input": {"text": "hi"}}]}
    suite_id = ok(api.post("evals/suites", suite), 201)["id"]
    for dollars in (0, 1):
        budgets({"scope": "evals", "max_usd": dollars})
        ok(api.post(EVAL_RUNS, {"suite_id": suite_id}), 202)
        run_jobs()
        assert len(provider.requests) == dollars
    assert Event.objects.filter(type="budget.exceeded").exists()
