"""Installs packs, and upgrades them without overwriting an admin's edit."""

from importlib import resources
from pathlib import Path
from typing import Any

from django.conf import settings
from django.db import transaction

from apps.core import configfile
from apps.orchestrator.models import Capability
from apps.packs.models import Shipped


@transaction.atomic
def install() -> list[str]:
    """Returns what changed."""
    lines = []
    shipped = Shipped.objects.in_bulk()
    for package in settings.PACKS:
        path = Path(str(resources.files(package) / "pack.yaml"))
        try:
            for spec in configfile.read(path)["capabilities"]:
                before = shipped.get(spec["key"])
                if before is None or before.spec != spec:
                    if wanted := _untouched_parts(spec, before):
                        lines += configfile.apply({"capabilities": [wanted]}).lines
                    Shipped(spec["key"], spec).save()
        except configfile.ConfigError as error:
            raise configfile.ConfigError(f"{path}: {error}") from None
    return lines


def _untouched_parts(spec: dict[str, Any], before: Shipped | None) -> dict[str, Any] | None:
    row = Capability.objects.filter(key=spec["key"]).first()
    if before is None:
        return None if row else spec  # an admin's own capability keeps its key
    if row is None:
        return None  # deleted on purpose
    wanted = {"key": row.key, "prompt": spec["prompt"]}  # a changed prompt only ever arrives as a draft
    for name in (spec.keys() | before.spec.keys()) - wanted.keys():
        if getattr(row, name) == before.spec.get(name, getattr(Capability(), name)):
            wanted[name] = spec.get(name)
    return wanted
