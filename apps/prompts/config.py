"""A capability's `prompt` in the config file."""

from typing import Any

from apps.core.configfile import Changes, Spec
from apps.prompts import lifecycle
from apps.prompts.models import Prompt, Status


class PromptSpec(Spec):
    system: str = ""
    user: str
    examples: list[dict[str, Any]] = []
    model: str = ""
    max_tokens: int | None = None
    temperature: float | None = None
    effort: str = ""


def apply_prompt(spec: PromptSpec, changes: Changes, key: str) -> None:
    """A prompt that no version has yet becomes a new one: active if it is the first, else a draft."""
    content = spec.model_dump()
    prompt = Prompt(key=key)
    if all(version.content() != content for version in prompt.versions().exclude(status=Status.RETIRED)):
        changes.save(prompt, content)
        if prompt.status == Status.DRAFT:
            lifecycle.record(prompt, "config file", "created", status=prompt.status)
