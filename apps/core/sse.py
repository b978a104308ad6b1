"""Server-sent events, on the way out."""

from collections.abc import AsyncGenerator
from typing import Any

from django.http import StreamingHttpResponse

from apps.core import jsonio

KEEP_ALIVE = b": keep-alive\n\n"


def event(data: Any, name: str = "") -> bytes:
    line = b"data: " + jsonio.dumps(data) + b"\n\n"
    return b"event: " + name.encode() + b"\n" + line if name else line


class EventStream(StreamingHttpResponse):
    """`source` is what the events are made from. It is closed when the response ends, however that is."""

    def __init__(self, events: AsyncGenerator[bytes, None], source: AsyncGenerator[Any, None]) -> None:
        super().__init__(events, content_type="text/event-stream; charset=utf-8")
        self.events, self.source = events, source
        self["Cache-Control"] = "no-cache"
        self["X-Accel-Buffering"] = "no"  # nginx would otherwise hold the chunks back

    async def aclose(self) -> None:
        await self.events.aclose()
        await self.source.aclose()
