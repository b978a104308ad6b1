from apps.providers.wire import ChatRequest, Reply


async def reply_of(adapter, model, messages, *, stream=False, **parameters):
    """One call on an adapter, which is then closed. A stream's text must add up to its Reply."""
    request = ChatRequest(messages, **parameters)
    try:
        if not stream:
            return await adapter.complete(request, model)
        *deltas, reply = [piece async for piece in adapter.stream(request, model)]
        assert isinstance(reply, Reply)
        assert "".join(delta.text for delta in deltas) == reply.text
        return reply
    finally:
        await adapter.close()
