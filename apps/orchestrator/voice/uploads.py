"""A recording in a multipart form."""

from typing import Any

from django.core.exceptions import BadRequest, SuspiciousOperation
from django.core.files.uploadhandler import MemoryFileUploadHandler
from django.http import HttpRequest
from django.http.multipartparser import MultiPartParserError

from apps.core.errors import Code, GatewayError
from apps.core.text import storable


class _NeverOnDisk(MemoryFileUploadHandler):
    def handle_raw_input(self, *args: Any, **kwargs: Any) -> None:
        self.activated = True


def read_form(request: HttpRequest, what: str = "recording") -> tuple[bytes, str, dict[str, Any]]:
    """The file's content and name, and the other fields. It blocks."""
    request.upload_handlers = [_NeverOnDisk(request)]
    try:
        fields, files = request.POST.dict(), request.FILES
    except (MultiPartParserError, SuspiciousOperation, BadRequest) as error:
        raise GatewayError(Code.invalid_request, f"The form cannot be read: {storable(str(error))}") from None
    if (upload := files.get("file") or files.get("audio")) is None:
        raise GatewayError(Code.invalid_request, f"file: send the {what} as a file in a multipart form.")
    return upload.read(), upload.name or "", fields
