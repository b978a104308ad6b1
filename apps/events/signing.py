"""Standard Webhooks signatures."""

import base64
import contextlib

from django.utils import timezone
from standardwebhooks import Webhook

PREFIX = "whsec_"


def _decoded(secret: str) -> bytes:
    text = secret.removeprefix(PREFIX)
    with contextlib.suppress(ValueError):
        return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    return b""


def check_secret(secret: str) -> None:
    if secret.startswith(PREFIX) and not _decoded(secret):
        raise ValueError(f"must be base64 after {PREFIX}; omit it to generate one")


def headers(secret: str, message_id: str, body: bytes) -> dict[str, str]:
    """A plain secret is its own key. If it is also base64, a second signature uses it as the libraries do."""
    keys = [b"" if secret.startswith(PREFIX) else secret.encode(), _decoded(secret)]
    now = timezone.now()
    return {
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": " ".join(Webhook(key).sign(message_id, now, body) for key in keys if key),
    }
