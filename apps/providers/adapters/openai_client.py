"""The openai SDK's low-level calls, for every protocol that it speaks. Failures become ProviderError."""

from typing import Any

import httpx2
import openai

from apps.providers.adapters import faults
from apps.providers.adapters.payloads import dumps
from apps.providers.adapters.sdk_client import HTTP_OPTIONS, TIMEOUT, SdkClient
from apps.providers.wire import Endpoint, Fault, Json, ProviderError


class _Sdk(openai.AsyncOpenAI):
    @property
    def default_headers(self) -> dict[str, str | openai.Omit]:
        # The SDK's own include OPENAI_ORG_ID, OPENAI_PROJECT_ID and OPENAI_CUSTOM_HEADERS, whatever the host.
        return {
            "Accept": "application/json",
            "Content-Type": "application/json",
            "User-Agent": self.user_agent,
        }


class OpenAIClient(SdkClient):
    sdk_errors = (openai.APIError,)

    def __init__(self, endpoint: Endpoint, default_url: str = "") -> None:
        key = endpoint.api_key.strip()
        url = endpoint.url.strip() or default_url
        super().__init__(endpoint, url, key)
        self._options: openai.RequestOptions = {
            "headers": {"Authorization": f"Bearer {key}" if key else openai.Omit(), **self._headers}
        }
        self._sdk = _Sdk(
            api_key=key or "unused",
            admin_api_key="",
            base_url="" if self._mistake else url,
            max_retries=0,
            timeout=TIMEOUT,
            http_client=openai.DefaultAioHttpClient(**HTTP_OPTIONS),
        )

    async def post(self, path: str, body: Json) -> httpx2.Response:
        """A successful response with its body unread. Follow with `read` or `events`, which close it."""
        self._check()
        content = dumps({**self._extra_body, **body})
        return await self._send(
            self._sdk.post(path, cast_to=httpx2.Response, content=content, options=self._options, stream=True)
        )

    async def upload(self, path: str, fields: Json, file: tuple[str, bytes]) -> httpx2.Response:
        """Like `post`, as a multipart form."""
        self._check()
        headers = {**self._options["headers"], "Content-Type": "multipart/form-data"}
        return await self._send(
            self._sdk.post(
                path,
                cast_to=httpx2.Response,
                body=fields,
                files=[("file", file)],
                options={"headers": headers},
                stream=True,
            )
        )

    async def get(self, path: str) -> Any:
        self._check()
        response = await self._send(self._sdk.get(path, cast_to=httpx2.Response, options=self._options))
        return await self.read(response)

    async def close(self) -> None:
        await self._sdk.close()

    def _refusal(self, error: Exception) -> ProviderError | None:
        if isinstance(error, openai.APIStatusError):
            return faults.from_response(self._endpoint, error.status_code, error.body, error.response.headers)
        if isinstance(error, httpx2.HTTPError):  # let through only while reading an error's body
            return ProviderError(Fault.TRANSIENT, "The provider's error message was cut short")
        return None
