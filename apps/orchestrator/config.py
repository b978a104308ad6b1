"""The `capabilities` section of the config file."""

from typing import Any

from django.core.exceptions import ValidationError

from apps.core.configfile import Changes, Spec
from apps.hitl.rules import ReviewRule
from apps.orchestrator.models import Capability
from apps.prompts.config import PromptSpec, apply_prompt
from apps.providers import routing


class CapabilitySpec(Spec):
    identity = ("key",)

    key: str
    prompt: PromptSpec | None = None
    description: str | None = None
    is_active: bool | None = None
    route: list[str] | None = None
    prefer_kinds: list[str] | None = None
    upgrade_to: str | None = None
    large_from_characters: int | None = None
    specialization: str | None = None
    cache_ttl_seconds: int | None = None
    semantic_cache_threshold: float | None = None
    summarise_history: bool | None = None
    consensus: dict[str, Any] | None = None
    quality_routes: dict[str, Any] | None = None
    timeout_seconds: float | None = None
    input_schema: dict[str, Any] | None = None
    output_schema: dict[str, Any] | None = None
    validators: list[dict[str, Any]] | None = None
    pass_score: int | None = None
    retry_on_previous_version: bool | None = None
    rules: list[str] | None = None
    derive: list[str] | None = None
    redact: bool | None = None
    on_moderator_outage: str | None = None
    review: ReviewRule | None = None
    triggered_by: list[str] | None = None
    event: str | None = None
    fallback_output: Any = None
    corpus: str | None = None
    corpus_field: str | None = None
    query_field: str | None = None
    top_k: int | None = None
    min_relevance: float | None = None
    no_passages_output: Any = None


def apply_capability(spec: CapabilitySpec, changes: Changes) -> Capability:
    if spec.prompt is None and not Capability.objects.filter(key=spec.key).exists():
        raise ValidationError({"prompt": "a new capability needs one."})
    capability = changes.upsert(Capability, spec.given(exclude=("prompt",)), key=spec.key)
    for entry in routing.unknown_entries([*capability.route, *filter(None, [capability.upgrade_to])]):
        changes.warnings.append(f"{changes.path}: '{entry}' is not a tier, an alias or a stored model.")
    if spec.prompt:
        with changes.at("prompt"):
            apply_prompt(spec.prompt, changes, spec.key)
    return capability
