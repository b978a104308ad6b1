"""Finds every encrypted value, by its column's name, so that a new one cannot be missed."""

from collections.abc import Iterator

from django.apps import apps
from django.db import models


def each(*, locked: bool = False) -> Iterator[tuple[models.Model, str]]:
    for model in apps.get_models():
        for field in model._meta.local_fields:
            if field.name.endswith("_encrypted"):
                rows = model._base_manager.filter(**{f"{field.name}__gt": ""})
                yield from ((row, field.name) for row in (rows.select_for_update() if locked else rows))


def describe(row: models.Model, field: str) -> str:
    return f"{row._meta.verbose_name} {row}: {field.removesuffix('_encrypted')}"
