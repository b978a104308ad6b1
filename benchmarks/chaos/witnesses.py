"""A provider and a webhook receiver on loopback. Each keeps its own log, which the gateway cannot touch."""

import asyncio
import contextlib
import json
import re
from collections import Counter
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Any

from aiohttp import web
from standardwebhooks import Webhook

SECRET = "whsec_b25seSBmb3IgY2hhb3MsIDMyIGJ5dGVzIGxvbmcgISE="
INPUT_NANO, OUTPUT_NANO = 1_000, 10_000  # for a token
FAULTS = ("slow", "error", "overloaded", "dropped", "cut", "garbled", "invalid")
SLOW_SECONDS = 0.3
_OPENING = '{"queue": "billing", "about": '
_SCRIPT = re.compile(r"Ticket (\S+) goes (\S+)")


def ticket(tag: str, script: list[str]) -> str:
    """A prompt that tells the provider what to do with each attempt. After the script it answers well."""
    return f"Ticket {tag} goes {','.join([*script, 'well'])}"


@dataclass
class Bill:
    tag: str
    behaviour: str
    nano: int = 0


class Provider:
    """It bills an answer at the whole output limit, and one that breaks off at 4 bytes a token sent."""

    def __init__(self) -> None:
        self.bills: list[Bill] = []
        self.waiting: list[int] = []  # the client's port, for each call that is kept waiting
        self._attempts: Counter[str] = Counter()
        self._keeps: Callable[[str], bool] = lambda tag: False
        self._go_on = asyncio.Event()

    @contextlib.contextmanager
    def keeping(self, which: Callable[[str], bool]) -> Any:
        """Calls with these tags get no answer until the block ends, so a fault is sure to meet them."""
        self._keeps, self._go_on, self.waiting = which, asyncio.Event(), []
        try:
            yield
        finally:
            self._keeps = lambda tag: False
            self._go_on.set()

    async def handle(self, request: web.Request) -> web.StreamResponse:
        body = await request.json()
        [(tag, script)] = _SCRIPT.findall(body["messages"][-1]["content"])
        steps = script.split(",")
        bill = Bill(tag, steps[min(self._attempts[tag], len(steps) - 1)])
        self._attempts[tag] += 1
        self.bills.append(bill)
        if status := {"error": 500, "overloaded": 503}.get(bill.behaviour):
            return web.json_response({"error": {"message": "Not now."}}, status=status)
        prompt_tokens = sum(len(message["content"]) for message in body["messages"]) // 4
        bill.nano = prompt_tokens * INPUT_NANO
        if request.transport and self._keeps(tag):
            self.waiting.append(request.transport.get_extra_info("peername")[1])
            await self._go_on.wait()
        if bill.behaviour == "slow":
            await asyncio.sleep(SLOW_SECONDS)
        if bill.behaviour == "garbled":
            return web.Response(text="<html>Welcome</html>", content_type="text/html")
        streams = body.get("stream")
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream" if streams else "application/json"}
        )
        if bill.behaviour in ("dropped", "cut", "stalled"):
            await self._break_off(request, response, bill, streams=streams)
            return response
        limit = body.get("max_tokens") or body["max_completion_tokens"]
        bill.nano += limit * OUTPUT_NANO
        usage = {"prompt_tokens": prompt_tokens, "completion_tokens": limit}
        pieces = ["No idea ", f"about {tag}"] if bill.behaviour == "invalid" else [_OPENING, f'"{tag}"}}']
        with contextlib.suppress(ConnectionError):
            await response.prepare(request)
            if streams:
                for piece in pieces:
                    await response.write(_event({"content": piece}))
                await response.write(_event({}, "stop", usage=usage) + b"data: [DONE]\n\n")
            else:
                message = {"role": "assistant", "content": "".join(pieces)}
                choice = {"index": 0, "message": message, "finish_reason": "stop"}
                await response.write(json.dumps({"choices": [choice], "usage": usage}).encode())
        return response

    async def _break_off(
        self, request: web.Request, response: web.StreamResponse, bill: Bill, *, streams: bool
    ) -> None:
        with contextlib.suppress(ConnectionError):
            if bill.behaviour != "dropped":
                await response.prepare(request)
                await response.write(_event({"content": _OPENING}) if streams else b'{"choices": [')
                bill.nano += len(_OPENING) // 4 * OUTPUT_NANO if streams else 0
            if bill.behaviour == "cut" and streams:
                return  # a clean end, with no finish reason
            while bill.behaviour == "stalled" and request.transport:  # noqa: ASYNC110 - until hung up on
                await asyncio.sleep(0.05)
        if request.transport:
            request.transport.close()


def _event(delta: dict[str, str], finish: str | None = None, **more: Any) -> bytes:
    chunk = {"choices": [{"index": 0, "delta": delta, "finish_reason": finish}], **more}
    return f"data: {json.dumps(chunk)}\n\n".encode()


class Receiver:
    """It checks each signature, and refuses every fourth delivery."""

    def __init__(self) -> None:
        self.events: dict[str, dict[str, Any]] = {}  # by webhook-id
        self.deliveries = self.refused = 0

    async def handle(self, request: web.Request) -> web.Response:
        event = Webhook(SECRET).verify(await request.read(), dict(request.headers))
        self.deliveries += 1
        if self.deliveries % 4 == 1:
            self.refused += 1
            return web.Response(status=500)
        self.events[request.headers["webhook-id"]] = event
        return web.Response()


@contextlib.asynccontextmanager
async def listening(port: int) -> AsyncIterator[tuple[Provider, Receiver]]:
    provider, receiver, application = Provider(), Receiver(), web.Application()
    application.router.add_post("/v1/chat/completions", provider.handle)
    application.router.add_post("/hook", receiver.handle)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    try:
        yield provider, receiver
    finally:
        await runner.cleanup()
