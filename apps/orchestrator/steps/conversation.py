"""Calls that bring their own messages: redacting them, and carrying a tool loop's state between turns."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import orjson

from apps.core import jsonio, shared
from apps.core.errors import GatewayError
from apps.orchestrator.call import Prepared
from apps.providers.adapters.payloads import as_objects
from apps.providers.kinds import KINDS
from apps.providers.registry import Target
from apps.providers.wire import ChatRequest, Json, Reply
from apps.safety.redaction import Redactor

STATE_SECONDS = 24 * 3600
# A term such as "text" would rewrite a part's type. `extra_content` holds Gemini's signature.
_NOT_PROSE = {"role", "type", "id", "tool_call_id", "cache_control", "image_url", "extra_content"}
_REASONING_BLOCKS = ("reasoning_details", "thinking_blocks")
_SEALED = ("signature", "data", "encrypted_content", "format")  # of such a block


def redacted(messages: Sequence[Json], redactor: Redactor) -> list[Json]:
    """In order, so that earlier turns come out the same however long the conversation grows."""
    return [_redacted_message(message, redactor) for message in messages]


def _redacted_message(message: Json, redactor: Redactor) -> Json:
    done: Json = {}
    if isinstance(parts := message.get("content"), list):
        done["content"] = [_redacted_rest(part, redactor) for part in parts]
    if calls := message.get("tool_calls"):
        done["tool_calls"] = [_redacted_call(call, redactor) for call in calls]
    if name := message.get("name"):
        # A tool's must match its call. Some hosts allow no brackets in a speaker's.
        hidden = name if message.get("role") == "tool" else redactor.redact(name)
        done["name"] = name if hidden == name else hidden.replace("[", "").replace("]", "")
    for field in _REASONING_BLOCKS:
        if blocks := as_objects(message.get(field)):
            done[field] = _redacted_reasoning(blocks, redactor)
    result = _redacted_rest(message, redactor, done)
    return {field: value for field, value in result.items() if value or field not in _REASONING_BLOCKS}


def _redacted_rest(holder: Json, redactor: Redactor, done: Json | None = None) -> Json:
    """Every field but those known to hold no prose, as clients and hosts keep inventing more."""
    done = done or {}
    rest = sorted(holder.keys() - done.keys() - _NOT_PROSE)  # the numbering must not hang on the keys' order
    return holder | done | {name: redactor.redact(holder[name]) for name in rest}


def _redacted_reasoning(blocks: list[Json], redactor: Redactor) -> list[Json]:
    """A signed block cannot be changed, and hosts refuse a sequence with a gap. Then none is sent."""
    result = []
    for block in blocks:
        sealed = {name: block[name] for name in _SEALED if name in block}
        result.append(_redacted_rest(block, redactor, sealed))
        if block.get("signature") and result[-1] != block:
            return []
    return result


def _redacted_call(call: Json, redactor: Redactor) -> Json:
    function = call.get("function") or {}
    try:  # as values, so that they are still JSON afterwards
        arguments = jsonio.dumps(redactor.redact(orjson.loads(function.get("arguments", "")))).decode()
    except orjson.JSONDecodeError:
        arguments = redactor.redact(function.get("arguments", ""))
    function = _redacted_rest(function, redactor, {"name": function.get("name"), "arguments": arguments})
    return _redacted_rest(call, redactor, {"function": function})


def restored(reply: Reply, redactor: Redactor | None) -> Reply:
    if redactor is None:
        return reply
    calls = [replace(call, arguments=redactor.restore_json_text(call.arguments)) for call in reply.tool_calls]
    return replace(reply, text=redactor.restore(reply.text), tool_calls=calls)


def passes_through(prepared: Prepared, target: Target) -> bool:
    """Whether the client's own body goes to this target, rather than a translation."""
    native = prepared.chat.native
    return bool(native and native.protocol == KINDS[target.provider.kind].protocol and prepared.is_verbatim)


async def fit(prepared: Prepared, chat: ChatRequest, target: Target) -> tuple[ChatRequest, Sequence[str]]:
    """The request for this target, and the client's hints that it will not get."""
    if prepared.call.request.chat is None or passes_through(prepared, target):
        return chat, ()
    hints = chat.native.hints if chat.native else ()
    if hints and KINDS[target.provider.kind].protocol == "chat-completions":  # it gets each message whole
        sent = {f"messages.{name}" for message in chat.messages for name in message}
        hints = [hint for hint in hints if hint not in sent]
    keys = {
        index: _state_key(prepared, message["tool_calls"][0].get("id"))
        for index, message in enumerate(chat.messages)
        if message.get("tool_calls")
    }
    if keys:
        stored, messages = await shared.get_many(list(keys.values())), list(chat.messages)
        for index, key in keys.items():
            if key in stored:
                messages[index] = messages[index] | {"provider_state": orjson.loads(stored[key])}
        chat = replace(chat, messages=messages)
    return (replace(chat, native=None) if chat.native else chat), hints


async def keep_state(prepared: Prepared, reply: Reply) -> None:
    """Signatures must come back with the tool's result, and no client protocol has a place for them."""
    may_store = prepared.call.request.caller.tenant.keeps_content
    if reply.tool_calls and reply.state and not reply.native and may_store:
        with contextlib.suppress(GatewayError):
            key = _state_key(prepared, reply.tool_calls[0].id)
            await shared.put(key, jsonio.dumps(reply.state).decode(), STATE_SECONDS)


def _state_key(prepared: Prepared, tool_call_id: object) -> str:
    request = prepared.call.request
    # Some providers number their calls from zero, so the id alone could be another conversation's.
    opening = next((m.get("content") for m in prepared.chat.messages if m.get("role") == "user"), None)
    return f"turn:{request.owner}:{jsonio.digest([opening, tool_call_id])}"
