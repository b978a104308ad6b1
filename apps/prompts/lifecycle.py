from django.db import transaction
from django.utils import timezone

from apps.prompts.models import Prompt, Status


@transaction.atomic
def activate(prompt: Prompt) -> None:
    for version in prompt.versions().select_for_update().order_by("version"):
        if version.status == Status.ACTIVE and version != prompt:
            _move(version, Status.DEPRECATED)
    _move(prompt, Status.ACTIVE)


def _move(prompt: Prompt, status: Status) -> None:
    prompt.status, prompt.status_changed_at = status, timezone.now()
    prompt.save(update_fields=["status", "status_changed_at"])
