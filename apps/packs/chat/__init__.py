"""Chat, and the tutor."""

from apps.packs.chat import tutor  # noqa: F401 - it registers its rules
