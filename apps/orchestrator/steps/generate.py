"""The attempt loop: try targets until one gives an answer that passes its checks."""

import asyncio
import time
from dataclasses import asdict, replace

from apps.core.errors import Code, GatewayError
from apps.core.text import shorten
from apps.orchestrator.call import Answer, Attempt, Prepared
from apps.orchestrator.checks.judging import judge_reply
from apps.orchestrator.checks.verdict import Verdict
from apps.orchestrator.steps import spending
from apps.orchestrator.steps.attempt import attempt
from apps.orchestrator.steps.itinerary import Itinerary
from apps.providers import routing
from apps.providers.registry import Target
from apps.providers.wire import ChatRequest, Fault, Finish, ProviderError, Reply

INVALID_BEFORE_UPGRADE = 2
INVALID_AT_MOST = 3


async def generate(prepared: Prepared) -> Answer:
    call, chat = prepared.call, prepared.chat
    itinerary = Itinerary(prepared)
    invalid: list[Verdict] = []
    while len(invalid) < INVALID_AT_MOST and (stop := itinerary.next()):
        target = stop.target
        if (wait := stop.ready_at - time.monotonic()) > 0:
            await spending.settle(call.journal)
            await asyncio.sleep(wait)
        record = Attempt(target.provider.name, target.model.name)
        try:
            reply = await attempt(prepared, chat, target, record, itinerary.begin(stop))
        except spending.TooDear as refusal:
            itinerary.skip(target, refusal)
            continue
        except ProviderError as error:
            if error.fault is Fault.CALLER:
                raise GatewayError(
                    Code.invalid_request, f"{target} refused the request: {record.detail}"
                ) from None
            itinerary.failed(stop, error)
            continue

        if reply.finish is Finish.BLOCKED:
            record.outcome = "blocked"
            raise GatewayError(Code.output_blocked, f"{target} refused to answer, or withheld its answer.")
        verdict = judge_reply(call.capability, reply, call.request.input)
        record.outcome = "passed" if verdict.passed else "invalid"
        record.score, record.findings = verdict.score, verdict.findings
        if verdict.passed:
            reason = _why_degraded(prepared, target)
            return Answer(
                verdict.output, record.provider, record.model, verdict.score, verdict.findings, reason
            )
        invalid.append(verdict)
        chat = _with_feedback(prepared.chat, reply, verdict)
        if len(invalid) == INVALID_BEFORE_UPGRADE and call.capability.row.upgrade_to:
            itinerary.add(routing.plan([call.capability.row.upgrade_to]).targets, first=True)
    raise _failure(itinerary, invalid)


def _with_feedback(chat: ChatRequest, reply: Reply, verdict: Verdict) -> ChatRequest:
    """The note goes before the prompt, which stays the last message."""
    problems = "\n".join(f"- {finding}" for finding in verdict.findings)
    note = (
        f"An earlier answer to the next message was rejected. It was:\n{shorten(reply.text, 4000)}\n\n"
        f"Answer again without these problems:\n{problems}"
    )
    return replace(chat, messages=[*chat.messages[:-1], {"role": "user", "content": note}, chat.messages[-1]])


def _why_degraded(prepared: Prepared, served: Target) -> str:
    if prepared.plan.starts_as_configured and served is prepared.plan.targets[0]:
        return ""
    return _cause(prepared.call.journal.attempts[0])


def _cause(attempt: Attempt) -> str:
    target = f"{attempt.provider}/{attempt.model}".lstrip("/")
    return f"{target}: {attempt.outcome}" + (f" ({attempt.detail})" if attempt.detail else "")


def _failure(itinerary: Itinerary, invalid: list[Verdict]) -> GatewayError:
    attempts = itinerary.journal.attempts
    causes = [
        {"provider": a.provider, "model": a.model, "cause": a.outcome, "detail": a.detail} for a in attempts
    ]
    story = "; ".join(dict.fromkeys(map(_cause, attempts)))
    if time.monotonic() >= itinerary.deadline - 0.002:  # timers round to a millisecond
        detail = f"No answer came within {itinerary.seconds:g} s. {story}".strip()
        return GatewayError(Code.deadline_exceeded, detail, attempts=causes)
    if invalid:
        findings = invalid[-1].findings
        return GatewayError(
            Code.output_invalid,
            f"No answer passed its checks. The last of {len(invalid)}: {'; '.join(map(str, findings))}.",
            findings=[asdict(finding) for finding in findings],
            scores=[verdict.score for verdict in invalid],
        )
    if itinerary.refusals and all(a.outcome in ("skipped", Fault.CONTEXT_TOO_LONG) for a in attempts):
        return itinerary.refusals[0]
    advice = "" if itinerary.prepared.plan.targets else " Add a provider and a model in the admin."
    return GatewayError(
        Code.providers_unavailable, f"No model could answer. {story}.{advice}", attempts=causes
    )
