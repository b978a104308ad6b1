"""The routes that run a capability."""

from typing import Any

import pydantic
from django.http import HttpRequest, HttpResponse
from drf_spectacular.utils import extend_schema
from pydantic.alias_generators import to_snake

from apps.orchestrator import capabilities, pipeline
from apps.orchestrator.api import replies
from apps.orchestrator.api.envelopes import CompleteRequest, ExecuteRequest, Headers, Options
from apps.orchestrator.call import Request
from apps.tenants.api import ApiView, json_response, validated
from apps.tenants.models import Scope

ANSWERS = {200: replies.Result}


class CallingView(ApiView):
    scopes = (Scope.INFER,)
    lean = True

    def build(self, options: Options, capability: str, data: dict[str, Any]) -> Request:
        headers = validated(Headers, {"X-Project-Scope": self.request.META.get("HTTP_X_PROJECT_SCOPE")})
        request = options.to_request(
            self.caller, capability, data, trace_id=self.trace_id, project=headers.project
        )
        self.trace_id = request.trace_id
        return request

    async def answer(self, request: Request, *, flatten: bool = False) -> HttpResponse:
        call = await pipeline.run(request)
        body = replies.result(call).model_dump()
        if flatten and isinstance(body["output"], dict):
            body = body["output"] | body
        response = json_response(body)
        if call.provider:
            response["X-AI-Route"] = call.provider
        return response


class CompleteView(CallingView):
    @extend_schema(
        operation_id="complete", summary="Run a capability", request=CompleteRequest, responses=ANSWERS
    )
    async def post(self, request: HttpRequest) -> HttpResponse:
        body = validated(CompleteRequest, self.body())
        return await self.answer(self.build(body, body.capability, body.input))


class ExecuteView(CallingView):
    @extend_schema(operation_id="execute", summary="Run a task", request=ExecuteRequest, responses=ANSWERS)
    async def post(self, request: HttpRequest) -> HttpResponse:
        body = validated(ExecuteRequest, self.body())
        return await self.answer(self.build(body, body.task, body.input))


def shortcut(capability: str, **documented: Any) -> Any:
    """A view with the input's fields at the top of the body, and the output's at the top of the reply."""
    name = capability.title().replace("_", "")
    body_type = pydantic.create_model(f"{name}Request", __base__=Options, **documented)

    class ShortcutView(CallingView):
        @extend_schema(
            operation_id=capability, summary=f"Run {capability}", request=body_type, responses=ANSWERS
        )
        async def post(self, request: HttpRequest) -> HttpResponse:
            body, data = self.body(), {}
            if isinstance(body, dict):
                inputs = {*documented, *capabilities.get(capability).optional_inputs}
                data = {to_snake(field): body.pop(field) for field in list(body) if to_snake(field) in inputs}
            present = {field: value for field, value in data.items() if value is not None}
            return await self.answer(self.build(validated(Options, body), capability, present), flatten=True)

    return ShortcutView.as_view()
