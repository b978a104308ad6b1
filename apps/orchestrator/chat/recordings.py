"""A question that was spoken. The recording is never stored."""

import base64
import hashlib
from dataclasses import dataclass
from typing import Any

from django.core.exceptions import SuspiciousOperation
from django.http import HttpRequest
from django.http.multipartparser import MultiPartParserError

from apps.core import jsonio
from apps.core.errors import Code, GatewayError
from apps.orchestrator.call import Request
from apps.orchestrator.chat import replays
from apps.orchestrator.steps.admit import admit
from apps.orchestrator.voice import services
from apps.tenants import limits

_JSON_FIELDS = {"messages", "history", "tools", "context", "max_tokens", "max_latency_ms", "redact_terms"}


@dataclass(frozen=True, slots=True)
class Recording:
    audio: bytes
    filename: str = ""


def decoded(text: str) -> Recording:
    # A browser's media type can hold a comma: video/webm;codecs=vp8,opus
    data = text.rpartition(",")[2] if text.startswith("data:") else text
    try:
        return Recording(base64.b64decode("".join(data.split()), validate=True))
    except ValueError:
        raise GatewayError(Code.invalid_request, "audio: this is not base64 or a base64 data: URL.") from None


def read_form(request: HttpRequest) -> tuple[dict[str, Any], Recording | None]:
    """Blocks, as a large upload passes through a temporary file."""
    try:
        fields: dict[str, Any] = request.POST.dict()
        for name in fields.keys() & _JSON_FIELDS:
            try:
                fields[name] = jsonio.parse_body(fields[name].encode())
            except GatewayError:
                raise GatewayError(Code.invalid_request, f"{name}: in a form, this must be JSON.") from None
        upload = request.FILES.get("audio") or request.FILES.get("file")
        return fields, Recording(upload.read(), upload.name or "") if upload else None
    except (MultiPartParserError, SuspiciousOperation) as error:
        raise GatewayError(Code.invalid_request, f"The form cannot be read: {error}") from None
    finally:
        request.close()


async def transcript(request: Request, recording: Recording) -> str:
    # Transcription is an internal call, so the caller's own limits are applied here, before it is paid for.
    await admit(request)
    await limits.check_rate(request.caller)
    name = "heard:" + hashlib.sha256(recording.audio).hexdigest()
    if (text := await replays.recall(request, name)) is None:
        text = (await services.transcribe(request, recording.audio, recording.filename)).strip()
        await replays.keep(request, name, text)
    if not text:
        raise GatewayError(Code.invalid_request, "audio: no words could be heard in the recording.")
    return text
