from apps.orchestrator.call import Admitted, Prepared
from apps.prompts import library
from apps.providers import routing, tokens
from apps.providers.wire import ChatRequest


def prepare(call: Admitted) -> Prepared:
    """Pin the prompt version, render it, and plan the route."""
    request, capability = call.request, call.capability
    prompt = call.journal.prompt = library.pick(
        request.prompt_key or request.capability, request.caller.tenant.id
    )
    chat = ChatRequest(
        library.messages(
            prompt, request.input, optional=capability.optional_inputs, rules=capability.format_rules
        ),
        max_tokens=prompt.max_tokens,
        temperature=prompt.temperature,
        effort=prompt.effort or None,
        output_schema=capability.answer_schema.source if capability.answer_schema else None,
    )
    route = [prompt.model, *capability.row.route] if prompt.model else capability.row.route
    plan = routing.plan(route, prefer_kinds=capability.row.prefer_kinds)
    return Prepared(call, chat, tokens.measure(chat), plan)
