from apps.orchestrator import images
from apps.orchestrator.call import Admitted, Prepared
from apps.prompts import library
from apps.prompts.models import Prompt
from apps.providers import routing, tokens
from apps.providers.models import Tier
from apps.providers.wire import ChatRequest
from apps.safety.redaction import Redactor


def prepare(call: Admitted) -> Prepared:
    """Pin the prompt version, redact, render, and plan the route."""
    request, capability, row = call.request, call.capability, call.capability.row
    prompt = call.journal.prompt = library.pick(request.prompt_key or row.key, request.caller.tenant.id)
    data = {name: value for name, value in request.input.items() if name not in capability.image_inputs}
    redactor = Redactor(request.redact_terms) if row.redact or request.redact_terms else None
    if redactor:
        data = redactor.redact(data)
    messages = library.messages(
        prompt, data, optional=capability.optional_inputs, rules=capability.format_rules
    )
    route = _route(call, prompt, len(messages[-1]["content"]))
    if pictures := [
        images.part(name, request.input[name]) for name in capability.image_inputs if request.input.get(name)
    ]:
        messages[-1]["content"] = [*pictures, {"type": "text", "text": messages[-1]["content"]}]
    chat = ChatRequest(
        messages,
        max_tokens=prompt.max_tokens,
        temperature=prompt.temperature,
        effort=prompt.effort or None,
        output_schema=capability.answer_schema.source if capability.answer_schema else None,
        web_search=Tier.SEARCH in row.route,
    )
    wishes = routing.Wishes(
        call.policy, row.prefer_kinds, row.specialization, request.context.conversation_id
    )
    return Prepared(call, chat, tokens.measure(chat), routing.plan(route, wishes), data, redactor)


def _route(call: Admitted, prompt: Prompt, characters: int) -> list[str]:
    row = call.capability.row
    is_long = row.large_from_characters and characters >= row.large_from_characters
    first = [prompt.model, (row.upgrade_to or Tier.LARGE.value) if is_long else ""]
    return [*filter(None, first), *row.route]
