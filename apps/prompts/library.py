"""The prompts that are live, and how one becomes messages."""

from typing import Any

from apps.core import snapshot
from apps.core.errors import Code, GatewayError
from apps.prompts import templating
from apps.prompts.models import Prompt, Status


def _load() -> dict[tuple[str, int | None], Prompt]:
    return {(prompt.key, prompt.tenant_id): prompt for prompt in Prompt.objects.filter(status=Status.ACTIVE)}


live = snapshot.Section("prompts", _load, watch=[Prompt])


def pick(key: str, tenant_id: int) -> Prompt:
    if prompt := live.value.get((key, tenant_id)) or live.value.get((key, None)):
        return prompt
    raise GatewayError(Code.not_found, f"The prompt '{key}' has no active version. Add one under Prompts.")


def messages(
    prompt: Prompt, data: dict[str, Any], *, optional: dict[str, None], rules: str
) -> list[dict[str, Any]]:
    """`optional` names the variables that may be absent; `rules` is added to the system message."""
    try:
        system = "\n\n".join(filter(None, [templating.render(prompt.system, optional | data), rules]))
        turns = [("system", system)] if system else []
        for example in prompt.examples:
            turns.append(("user", templating.render(prompt.user, optional | example["input"])))
            turns.append(("assistant", templating.as_text(example["output"])))
        turns.append(("user", templating.render(prompt.user, optional | data)))
    except templating.TemplateError as error:
        detail = f"input: does not fit prompt {prompt.key} v{prompt.version}: {error}."
        raise GatewayError(Code.invalid_request, detail) from None
    return [{"role": role, "content": text} for role, text in turns]
