"""Turns a chat body into the pipeline's request."""

from dataclasses import replace
from typing import Any

from apps.core.errors import Code, GatewayError
from apps.orchestrator.call import Request
from apps.orchestrator.chat import task_types
from apps.orchestrator.chat.envelopes import ChatBody, Turn
from apps.providers.wire import ChatRequest

TUTOR_EXCHANGES = 3


def with_conversation(request: Request, body: ChatBody) -> Request:
    """`input` gets every field, as it is what is moderated, recorded and compared for a replay."""
    turns = body.turns()
    questions = [index for index, turn in enumerate(turns) if turn.role == "user"]
    question = (turns[questions[-1]].content or "") if questions else ""
    if not (question.strip() and (body.message or body.messages)):
        raise GatewayError(
            Code.invalid_request, "message: give a question, here or as a user turn in messages."
        )
    task_type = body.task_type or task_types.classify(question)
    tools = [tool.model_dump(exclude_none=True) for tool in body.tools or ()]
    data: dict[str, Any] = {
        "message": question,
        "system_message": "\n\n".join(turn.content or "" for turn in turns if turn.is_system).strip(),
        "history": _spoken(turns[: questions[-1]]),
        "later_turns": _spoken(turns[questions[-1] + 1 :]),
        "tools": tools,
        "task_type": task_type,
        "max_tokens": body.max_tokens,
        "response_mode": body.response_mode,
        "voice": body.voice,
    }
    if body.is_tutor:
        for name in ("student_name", "grade_level"):
            data[name] = getattr(body, name) or getattr(body.context, name, "")
        # The tutor's prompt places the caller's system text itself, so that its safety rules stay.
        messages = _spoken(turns[questions[-TUTOR_EXCHANGES - 1 :][0] :])
    else:
        system = [{"role": "system", "content": data["system_message"]}] if data["system_message"] else []
        messages = [*system, *_spoken(turns)]
    return replace(
        request,
        input={name: value for name, value in data.items() if value},
        chat=ChatRequest(messages, max_tokens=body.max_tokens, tools=tools),
        specialization=task_type if task_type in task_types.ORDER else "",
    )


def _spoken(turns: list[Turn]) -> list[dict[str, Any]]:
    return [turn.for_model() for turn in turns if not turn.is_system]
