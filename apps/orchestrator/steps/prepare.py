from apps.orchestrator.call import Admitted, Prepared
from apps.prompts import library
from apps.prompts.models import Prompt
from apps.providers import routing, tokens
from apps.providers.models import Tier
from apps.providers.wire import ChatRequest


def prepare(call: Admitted) -> Prepared:
    """Pin the prompt version, render it, and plan the route."""
    request, capability, row = call.request, call.capability, call.capability.row
    prompt = call.journal.prompt = library.pick(request.prompt_key or row.key, request.caller.tenant.id)
    chat = ChatRequest(
        library.messages(
            prompt, request.input, optional=capability.optional_inputs, rules=capability.format_rules
        ),
        max_tokens=prompt.max_tokens,
        temperature=prompt.temperature,
        effort=prompt.effort or None,
        output_schema=capability.answer_schema.source if capability.answer_schema else None,
        web_search=Tier.SEARCH in row.route,
    )
    wishes = routing.Wishes(
        call.policy, row.prefer_kinds, row.specialization, request.context.conversation_id
    )
    return Prepared(call, chat, tokens.measure(chat), routing.plan(_route(call, prompt, chat), wishes))


def _route(call: Admitted, prompt: Prompt, chat: ChatRequest) -> list[str]:
    row = call.capability.row
    is_long = row.large_from_characters and len(chat.messages[-1]["content"]) >= row.large_from_characters
    first = [prompt.model, (row.upgrade_to or Tier.LARGE.value) if is_long else ""]
    return [*filter(None, first), *row.route]
