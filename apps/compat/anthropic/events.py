"""A call's pieces, as Anthropic's stream events."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from apps.compat.anthropic import reply as replies
from apps.providers.wire import Delta, Json, Reply


@dataclass(slots=True)
class _ToolUse:
    id: str = ""
    name: str = ""
    unsent: list[str] = field(default_factory=list)


class EventWriter:
    """Only `finish` says that the message is complete, and that is after the call has been recorded.

    Anthropic's blocks come one after another, while other providers interleave theirs. So text and the
    first tool call go out as they come, and whatever follows waits for the end.
    """

    def __init__(self, message_id: str) -> None:
        self._id = message_id
        self._started = self._is_native = False
        self._native_ending: list[Json] = []
        self._index = -1
        self._open = ""  # the type of the open block
        self._calls: dict[int, _ToolUse] = {}
        self._late_text: list[str] = []

    def write(self, delta: Delta, model: str) -> Iterator[Json]:
        if delta.native:
            self._is_native = True
            for event in delta.native:
                if self._native_ending or event["type"] in ("message_delta", "message_stop"):
                    self._native_ending.append(event)
                else:
                    yield event
            return
        yield from self._start(model)
        if self._open == "tool_use":
            self._late_text.append(delta.text)
        else:
            yield from self._text(delta.text)
        for piece in delta.tool_calls:
            call = self._calls.setdefault(piece.index, _ToolUse())
            call.id, call.name = call.id or piece.id, call.name or piece.name
            call.unsent.append(piece.arguments)
        if (first := next(iter(self._calls.values()), None)) and first.name:
            yield from self._tool_use(first, is_open=self._open == "tool_use")

    def finish(self, reply: Reply, model: str) -> Iterator[Json]:
        if self._is_native:
            yield from self._native_ending
            return
        yield from self._start(model)
        if self._open == "text":
            for citation in replies.citations(reply):
                yield self._delta(type="citations_delta", citation=citation)
        for call in list(self._calls.values())[self._open == "tool_use" :]:
            yield from self._tool_use(call, is_open=False)
        yield from self._text("".join(self._late_text))
        yield from self._close()
        ending = {"stop_reason": replies.stop_reason(reply), "stop_sequence": None}
        yield {"type": "message_delta", "delta": ending, "usage": replies.usage(reply.usage)}
        yield {"type": "message_stop"}

    def _start(self, model: str) -> Iterator[Json]:
        if not self._started:
            self._started = True
            yield {"type": "message_start", "message": replies.opening(self._id, model)}

    def _text(self, text: str) -> Iterator[Json]:
        if text:
            if self._open != "text":
                yield from self._begin({"type": "text", "text": ""})
            yield self._delta(type="text_delta", text=text)

    def _tool_use(self, call: _ToolUse, *, is_open: bool) -> Iterator[Json]:
        if not is_open:
            yield from self._begin({"type": "tool_use", "id": call.id, "name": call.name, "input": {}})
        if arguments := "".join(call.unsent):
            yield self._delta(type="input_json_delta", partial_json=arguments)
        call.unsent.clear()

    def _begin(self, block: Json) -> Iterator[Json]:
        yield from self._close()
        self._index, self._open = self._index + 1, block["type"]
        yield {"type": "content_block_start", "index": self._index, "content_block": block}

    def _delta(self, **delta: object) -> Json:
        return {"type": "content_block_delta", "index": self._index, "delta": delta}

    def _close(self) -> Iterator[Json]:
        if self._open:
            yield {"type": "content_block_stop", "index": self._index}
