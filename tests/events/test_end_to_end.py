from pathlib import Path

import httpx
import pytest

from apps.core import configfile
from apps.events import delivery
from apps.events.models import Delivery
from examples.sms_inbox import Inbox
from tests.standin import Answer
from tests.support.receiver import SECRET
from tests.support.servers import eventually, serving
from tests.support.store import run_jobs
from tests.support.world import KEY, TRIAGED, Api, change, ok

DRAFT = {"response": "We are open.", "escalate": False, "confidence": 0.9}


@pytest.mark.slow
def test_a_decision_is_delivered_after_kill_9(receiver, api):
    change(review={"always": True})
    receiver.subscribe("hitl.gate_decided")
    receiver.status = None  # the server dies holding the job, with the request unanswered
    embedded = {
        "SLUICEGATE_JOB_RUNNER": "embedded",
        "SLUICEGATE_ALLOW_PRIVATE_WEBHOOKS": "true",
        "SLUICEGATE_LEASE_SECONDS": "2",
    }
    gate_id = ok(api.complete(), 202)["gate_id"]
    with serving(**embedded) as server:
        ok(Api(api.http, server.url).post(f"hitl/gates/{gate_id}/decision", {"outcome": "accepted"}))
        eventually(lambda: receiver.requests)
        server.kill()
    assert Delivery.objects.get().status == "pending"
    receiver.status = 200
    with serving(**embedded):
        eventually(Delivery.objects.filter(status="delivered").exists)
    first, *_, last = receiver.events()
    assert first == last
    assert (last["data"]["gate_id"], last["data"]["output"]) == (gate_id, TRIAGED)


@pytest.fixture
def inbox(receiver, packs, api, provider):
    provider.default = Answer(DRAFT)
    inbox = Inbox(api.url, KEY, SECRET).serve(port=0)
    receiver.subscribe(url=f"{inbox.url}/webhook")
    yield inbox
    inbox.close()


def text(inbox, body, sender="+15550100"):
    return httpx.post(f"{inbox.url}/sms", json={"from": sender, "body": body}, trust_env=False).json()


def sent(inbox):
    return [(m["to"], m["body"]) for m in httpx.get(f"{inbox.url}/sent", trust_env=False).json()]


def test_the_example_replies_at_once_unless_opted_out(inbox):
    assert text(inbox, "Are you open?") == {"status": "sent"}
    assert text(inbox, "STOP") == {"status": "opted_out"}
    assert httpx.post(f"{inbox.url}/webhook", json={}, trust_env=False).status_code == 401
    assert sent(inbox) == [("+15550100", "We are open.")]


def test_the_example_sends_an_approved_reply_once(inbox, api, monkeypatch):
    monkeypatch.setenv("INBOX_API_KEY", "inbox-key-0123456789-0123456789")
    monkeypatch.setenv("INBOX_WEBHOOK_SECRET", SECRET)
    configfile.apply(configfile.read(Path(__file__).parents[2] / "examples/sms_inbox/config.yaml"))
    edit = {"outcome": "modified", "output": DRAFT | {"response": "Until five."}}
    for sender, decision in (
        ("+15550100", edit),
        ("+15550101", {"outcome": "rejected", "justification": "No"}),
    ):
        ok(api.post(f"hitl/gates/{text(inbox, 'Are you open?', sender)['gate_id']}/decision", decision))
    assert sent(inbox) == []
    run_jobs()
    assert delivery.redeliver(Delivery.objects.all())
    run_jobs()
    assert sent(inbox) == [("+15550100", "Until five.")]
