"""An ASGI handler for the routes that call a model.

It keeps Django's URLconf, request and views, and drops the middleware, the request signals and the
thread per request, which together cost several times the rest of a call. So it checks the host and the
body's size itself.
"""

import io
import logging
from collections.abc import Awaitable, Callable
from functools import lru_cache
from typing import Any

from django.conf import settings
from django.core.exceptions import DisallowedHost
from django.core.handlers.asgi import ASGIRequest
from django.http import HttpResponse
from django.urls import Resolver404, ResolverMatch, resolve

from apps.core.errors import Code, GatewayError, internal_error
from apps.core.problems import problem_response

Message = dict[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]

logger = logging.getLogger(__name__)


@lru_cache(maxsize=256)
def match(path: str) -> ResolverMatch | None:
    """The view for this path, if its class sets `lean`."""
    try:
        found = resolve(path)
    except Resolver404:
        return None
    return found if getattr(getattr(found.func, "view_class", None), "lean", False) else None


async def handle(found: ResolverMatch, scope: Message, receive: Receive, send: Send) -> None:
    try:
        body = await _read_body(scope, receive)
        if body is None:
            return
        request = ASGIRequest(scope, io.BytesIO(body))
        request.resolver_match = found
        request.get_host()
        response = await found.func(request, *found.args, **found.kwargs)
    except DisallowedHost:
        response = problem_response(GatewayError(Code.invalid_request, "Add this host to ALLOWED_HOSTS."))
    except GatewayError as error:
        response = problem_response(error)
    except Exception:
        logger.exception("Unhandled error on %r", scope["path"])
        response = problem_response(internal_error())
    await _send(response, send)


def too_large() -> GatewayError:
    limit = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    return GatewayError(Code.too_large, f"The body is over {limit} bytes (SLUICEGATE_MAX_BODY_BYTES).")


async def _read_body(scope: Message, receive: Receive) -> bytes | None:
    """None if the client hung up."""
    limit = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    if any(name == b"content-length" and int(value) > limit for name, value in scope["headers"]):
        raise too_large()
    chunks, size = [], 0
    while (message := await receive())["type"] == "http.request":
        chunks.append(message.get("body", b""))
        size += len(chunks[-1])
        if size > limit:
            raise too_large()
        if not message.get("more_body"):
            return b"".join(chunks)
    return None


async def _send(response: HttpResponse, send: Send) -> None:
    body = response.content
    headers = [(name.encode("ascii"), value.encode("latin1")) for name, value in response.items()]
    headers += [(b"content-length", b"%d" % len(body)), (b"x-content-type-options", b"nosniff")]
    await send({"type": "http.response.start", "status": response.status_code, "headers": headers})
    await send({"type": "http.response.body", "body": body})
