"""The models that a provider starts with. They are copied into rows, which the admin then owns."""

from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

from django.conf import settings
from ruamel.yaml import YAML

from apps.providers.adapters import local
from apps.providers.models import Model, Provider


@cache
def entries() -> dict[str, list[dict[str, Any]]]:
    return YAML(typ="safe").load(Path(__file__).with_suffix(".yaml"))


def models_for(provider: Provider) -> list[Model]:
    """Unsaved rows; none for a kind whose models only its host knows."""
    if provider.kind == "local":
        name = local.DEFAULT_MODEL if settings.LOCAL_MODEL in ("", "default") else settings.LOCAL_MODEL
        return [Model(provider=provider, name=name, context_tokens=local.CONTEXT_TOKENS)]
    if provider.kind == "router":  # it picks the model, and only the admin knows its price
        return [Model(provider=provider, name="default", quirks={"vision": False})]
    models = [Model(provider=provider, **deepcopy(entry)) for entry in entries().get(provider.kind, [])]
    for model in models:
        model.clean_fields(exclude=["provider"])  # turns prices into decimals
    return models


def starters(provider: Provider) -> list[Model]:
    """What to save for a stored provider: nothing once it has a model of its own."""
    return [] if Model.objects.filter(provider=provider).exists() else models_for(provider)
