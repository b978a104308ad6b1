"""Answers text messages through Sluicegate. A held reply goes out when a reviewer approves it."""

import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.error import HTTPError
from urllib.parse import parse_qsl
from urllib.request import Request, urlopen

from standardwebhooks import Webhook, WebhookVerificationError

Reply = tuple[int, Any]


class Inbox:
    def __init__(self, gateway_url: str, api_key: str, secret: str) -> None:
        self.gateway_url = gateway_url.rstrip("/")
        self.api_key = api_key
        self.webhook = Webhook(secret if secret.startswith("whsec_") else secret.encode())
        self.sent: list[dict[str, str]] = []
        self._lock = threading.Lock()

    def send(self, call_id: str, to: str, body: str) -> None:
        """Your SMS carrier goes here. A webhook can arrive twice, so each call is sent only once."""
        with self._lock:
            if all(message["call_id"] != call_id for message in self.sent):
                self.sent.append({"call_id": call_id, "to": to, "body": body})

    def on_text(self, sender: str, body: str) -> Reply:
        request = Request(
            f"{self.gateway_url}/api/v1/ai/generate-sms",
            json.dumps({"message": body, "context": {"lead_id": sender, "conversation_id": sender}}).encode(),
            {"Authorization": f"Bearer {self.api_key}", "Content-Type": "application/json"},
        )
        try:
            with urlopen(request, timeout=120) as response:
                status, call = response.status, json.load(response)
        except HTTPError as error:
            return 502, {"error": f"Sluicegate answered {error.code}: {error.read().decode()}"}
        except OSError as error:
            return 502, {"error": f"Sluicegate did not answer: {error}"}
        if status == 202:
            return 202, {"status": "held", "gate_id": call["gate_id"]}
        if call.get("opted_out"):
            return 200, {"status": "opted_out"}
        self.send(call["id"], sender, call["response"])
        return 200, {"status": "sent"}

    def on_event(self, event: dict[str, Any]) -> Reply:
        data = event["data"]
        # The event names the lead, so nothing has to be remembered while a draft waits.
        if (
            event["type"] == "hitl.gate_decided"
            and (data["capability"], data["kind"]) == ("sms_generate", "review")
            and data["outcome"] in ("accepted", "modified")
        ):
            self.send(data["call_id"], data["lead_id"], data["output"]["response"])
        return 200, {}

    def route(self, method: str, path: str, headers: dict[str, str], body: bytes) -> Reply:
        if (method, path) == ("GET", "/sent"):
            return 200, self.sent
        if (method, path) == ("POST", "/sms"):
            text = _fields(body)
            if not all(isinstance(text.get(name), str) and text[name] for name in ("from", "body")):
                return 400, {"error": "Send 'from' and 'body', as JSON or a form."}
            return self.on_text(text["from"], text["body"])
        if (method, path) == ("POST", "/webhook"):
            try:
                return self.on_event(self.webhook.verify(body, headers))
            except WebhookVerificationError as error:
                return 401, {"error": str(error)}
        return 404, {"error": "Use POST /sms, POST /webhook or GET /sent."}

    def serve(self, port: int = 8100) -> "Inbox":
        """Listens in a thread until `close`. Port 0 picks a free one, and `url` says which."""
        inbox = self

        class Handler(BaseHTTPRequestHandler):
            def answer(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, reply = inbox.route(self.command, self.path, dict(self.headers), body)
                self.send_response(status)
                self.send_header("Content-Type", "application/json")
                self.end_headers()
                self.wfile.write(json.dumps(reply).encode())

            do_GET = do_POST = answer

        self._server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()


def _fields(body: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(body))
    except (ValueError, TypeError):
        return dict(parse_qsl(body.decode(errors="replace")))


if __name__ == "__main__":
    key, secret = os.environ.get("INBOX_API_KEY"), os.environ.get("INBOX_WEBHOOK_SECRET")
    if not (key and secret):
        raise SystemExit("Set INBOX_API_KEY and INBOX_WEBHOOK_SECRET; README.md shows how.")
    gateway = os.environ.get("SLUICEGATE_URL", "http://127.0.0.1:8000")
    print(f"Listening on {Inbox(gateway, key, secret).serve().url}")
    threading.Event().wait()
