"""One attempt on one target: reserve, call, charge."""

import asyncio
import logging
import time
from dataclasses import replace

from apps.core.text import shorten, storable
from apps.orchestrator.call import Attempt, Prepared
from apps.orchestrator.steps import spending
from apps.providers import tokens
from apps.providers.registry import Target
from apps.providers.wire import ChatRequest, Fault, ProviderError, Reply, Usage

logger = logging.getLogger(__name__)

ASSUMED_TOKENS_PER_SECOND = 50  # for what a provider wrote but never sent


class TimedOut(ProviderError):
    def __init__(self, seconds: float, *, billed: bool) -> None:
        super().__init__(Fault.TRANSIENT, f"no answer within {seconds:.3g} s", billed=billed)


async def attempt(
    prepared: Prepared, chat: ChatRequest, target: Target, record: Attempt, seconds: float
) -> Reply:
    call, journal = prepared.call, prepared.call.journal
    until = time.monotonic() + seconds
    size = prepared.size if chat is prepared.chat else tokens.measure(chat)
    worst = spending.worst_case(chat, size, target)
    hold = await spending.reserve(call, target, worst, record, may_lower=chat.max_tokens is None)
    record.started_ms = journal.elapsed_ms
    journal.attempts.append(record)

    def charge(usage: Usage | None, output_tokens: int) -> None:
        record.estimated = usage is None
        usage = usage or Usage(size.likely, min(output_tokens, hold.output_tokens))
        spending.charge(journal, hold, target, usage, record)

    try:
        # The limit is always sent, as the reservation is only a ceiling if the provider keeps to it.
        reply = await _send(replace(chat, max_tokens=hold.output_tokens), target, until, seconds)
    except ProviderError as error:
        record.outcome, record.detail = error.fault.value, shorten(storable(str(error)), 500)
        if error.billed or error.usage:
            charge(error.usage, (journal.elapsed_ms - record.started_ms) * ASSUMED_TOKENS_PER_SECOND // 1000)
        raise
    finally:
        record.latency_ms = journal.elapsed_ms - record.started_ms
    record.outcome, record.dropped = "answered", reply.dropped
    written = len(reply.text) + sum(len(tool_call.arguments) for tool_call in reply.tool_calls)
    charge(reply.usage, tokens.likely_tokens(written))
    return reply


async def _send(chat: ChatRequest, target: Target, until: float, seconds: float) -> Reply:
    sent = False
    try:
        async with asyncio.timeout(until - time.monotonic()):
            adapter = await target.client.adapter()
            if time.monotonic() >= until:
                raise TimeoutError
            sent = True
            return await adapter.complete(chat, target.profile)
    except TimeoutError:
        raise TimedOut(seconds, billed=sent) from None
    except ProviderError:
        raise
    except Exception as error:  # a bug in one adapter should not take the fallbacks with it
        logger.exception("The adapter for %s crashed", target)
        raise ProviderError(
            Fault.TRANSIENT, f"the adapter failed: {type(error).__name__}", billed=sent
        ) from error
