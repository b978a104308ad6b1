"""What higher apps know about a prompt version."""

from collections.abc import Callable
from typing import Literal

from apps.prompts.models import Prompt

Step = Literal["canary", "promote"]

# (version, step) -> what is missing before it may take that step, as sentences for an admin
blockers: list[Callable[[Prompt, Step], list[str]]] = []
# (version) -> HTML for a section of the version's admin page, or ""
panels: list[Callable[[Prompt], str]] = []
