"""Hotels."""

from apps.packs.hospitality import rules  # noqa: F401 - they register themselves
