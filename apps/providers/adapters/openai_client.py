"""The openai SDK's low-level calls, for every protocol that it speaks. Failures become ProviderError."""

from collections.abc import AsyncGenerator, Awaitable
from typing import Any

import aiohttp
import httpx2
import openai

from apps.providers.adapters import faults
from apps.providers.adapters.payloads import dumps, loads
from apps.providers.adapters.sse import EventParser
from apps.providers.wire import Endpoint, Fault, Json, ProviderError

CONNECT_SECONDS = 5
MAX_CONNECTIONS = 20_000

_BROKEN = (httpx2.HTTPError, aiohttp.ClientError, OSError)
_NEVER_SENT = (
    aiohttp.ClientConnectorError,
    aiohttp.ConnectionTimeoutError,
    aiohttp.ClientHttpProxyError,
    aiohttp.InvalidURL,
    aiohttp.NonHttpUrlClientError,
)


class _Sdk(openai.AsyncOpenAI):
    @property
    def default_headers(self) -> dict[str, str | openai.Omit]:
        # The SDK's own include OPENAI_ORG_ID, OPENAI_PROJECT_ID and OPENAI_CUSTOM_HEADERS, whatever the host.
        return {
            "Accept": "application/json",
            "Content-Type": "application/json",
            "User-Agent": self.user_agent,
        }


class OpenAIClient:
    def __init__(self, endpoint: Endpoint, default_url: str = "") -> None:
        self._endpoint = endpoint
        key = endpoint.api_key.strip()
        url = endpoint.url.strip() or default_url
        configured = {
            name: str(value) for name, value in (endpoint.configuration.get("headers") or {}).items()
        }
        # Kept for the first call, where the caller expects a ProviderError and can fall back.
        self._mistake = _find_mistake(url, [key, *configured, *configured.values()])
        self._options: openai.RequestOptions = {
            "headers": {"Authorization": f"Bearer {key}" if key else openai.Omit(), **configured}
        }
        timeout = httpx2.Timeout(None, connect=CONNECT_SECONDS)
        self._sdk = _Sdk(
            api_key=key or "unused",
            admin_api_key="",
            base_url="" if self._mistake else url,
            max_retries=0,
            timeout=timeout,
            http_client=openai.DefaultAioHttpClient(
                timeout=timeout,
                follow_redirects=False,
                limits=httpx2.Limits(max_connections=MAX_CONNECTIONS),
            ),
        )

    async def post(self, path: str, body: Json) -> httpx2.Response:
        """A successful response with its body unread. Follow with `read` or `events`, which close it."""
        self._check()
        content = dumps({**(self._endpoint.configuration.get("extra_body") or {}), **body})
        return await self._send(
            self._sdk.post(path, cast_to=httpx2.Response, content=content, options=self._options, stream=True)
        )

    async def get(self, path: str) -> Any:
        self._check()
        response = await self._send(self._sdk.get(path, cast_to=httpx2.Response, options=self._options))
        return await self.read(response)

    async def read(self, response: httpx2.Response) -> Any:
        try:
            body = loads(await response.aread())
        except _BROKEN as error:
            raise faults.from_connection(self._endpoint, _root(error), sent=True) from None
        finally:
            await response.aclose()
        if body is None:
            raise faults.unreadable("The provider's answer is not JSON; check its URL")
        return body

    async def events(self, response: httpx2.Response) -> AsyncGenerator[bytes, None]:
        """Each event's data. Closing the generator early hangs up on the provider."""
        parser = EventParser()
        try:
            async for chunk in response.aiter_bytes():
                for data in parser.feed(chunk):
                    yield data
            for data in parser.flush():
                yield data
        except _BROKEN as error:
            raise faults.from_connection(self._endpoint, _root(error), sent=True) from None
        finally:
            await response.aclose()

    async def close(self) -> None:
        await self._sdk.close()

    def _check(self) -> None:
        if self._mistake:
            raise ProviderError(Fault.CREDENTIALS, self._mistake)

    async def _send(self, call: Awaitable[Any]) -> httpx2.Response:
        try:
            return await call
        except openai.APIStatusError as error:
            failure = faults.from_response(
                self._endpoint, error.status_code, error.body, error.response.headers
            )
        except httpx2.HTTPError:  # the SDK lets these through only while reading an error's body
            failure = ProviderError(Fault.TRANSIENT, "The provider's error message was cut short")
        except (openai.APIError, *_BROKEN) as error:
            # The SDK calls a dropped connection a connect time-out; aiohttp's error tells them apart.
            cause = _root(error)
            failure = faults.from_connection(self._endpoint, cause, sent=not isinstance(cause, _NEVER_SENT))
        # Raised out here so that the SDK's exception, which may quote the key, is not chained to it.
        raise failure


def _root(error: BaseException) -> BaseException:
    while error.__cause__ and not isinstance(error, aiohttp.ClientError):
        error = error.__cause__
    return error


def _find_mistake(url: str, header_texts: list[str]) -> str:
    if not all(text.isascii() and text.isprintable() for text in header_texts):
        return "The provider's key or headers hold a character that HTTP cannot carry"
    try:
        parsed = httpx2.URL(url)
    except httpx2.InvalidURL:
        return "The provider's URL is not valid"
    if parsed.scheme not in ("http", "https") or not parsed.host:
        return "The provider needs a URL that starts with http:// or https://"
    return "" if (parsed.port or 0) < 2**16 else "The provider's port is not valid"
