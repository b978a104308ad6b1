from datetime import datetime
from typing import Any
from uuid import UUID

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from drf_spectacular.utils import OpenApiParameter, extend_schema
from pydantic import BaseModel, ConfigDict, Field

from apps.core import db
from apps.core.errors import Code, GatewayError
from apps.events import delivery, feed
from apps.events.models import Delivery
from apps.tenants.api import ApiView, json_response, validated
from apps.tenants.models import Scope


class FeedQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    after: int = Field(0, ge=0)
    limit: int = Field(100, ge=1, le=1000)
    type: str = ""


class FeedPage(BaseModel):
    events: list[dict[str, Any]]
    next: str
    has_more: bool


class DeliveryQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    status: Delivery.Status = Delivery.Status.DEAD
    before: UUID | None = None


class DeliveryReport(BaseModel):
    id: UUID
    event_id: UUID
    event_type: str
    webhook: str
    status: str
    attempts: int
    attempted_at: datetime | None
    error: str


class DeliveryList(BaseModel):
    deliveries: list[DeliveryReport]


def _query(request: HttpRequest) -> dict[str, str]:
    return {name: text for name, values in request.GET.lists() if (text := ",".join(values))}


class FeedView(ApiView):
    """Served by the inbox's view, which adds POST to the same path."""

    @extend_schema(
        operation_id="events",
        summary="Read the event feed (needs read)",
        parameters=[
            OpenApiParameter("after", str, description="The last reply's `next`. Default: the oldest event."),
            OpenApiParameter("limit", int, description="1 to 1000. Default: 100."),
            OpenApiParameter("type", str, description="Types, with commas. * matches anything."),
        ],
        responses=FeedPage,
    )
    async def get(self, request: HttpRequest) -> HttpResponse:
        self.caller.require(Scope.READ)
        query = validated(FeedQuery, _query(request))
        types = [name.strip() for name in query.type.split(",") if name.strip()]
        events, cursor, more = await db.run(
            feed.read, self.caller.tenant.id, after=query.after, limit=query.limit, types=types
        )
        return json_response({"events": [e.body() for e in events], "next": str(cursor), "has_more": more})


class _DeliveryView(ApiView):
    scopes = (Scope.MANAGE,)

    def deliveries(self) -> QuerySet[Delivery]:
        ours = Delivery.objects.filter(webhook__tenant=self.caller.tenant)
        return ours.select_related("event", "webhook__tenant").defer("event__data").order_by("-id")


def _report(row: Delivery) -> dict[str, Any]:
    own = ("id", "event_id", "status", "attempts", "attempted_at", "error")
    return {"event_type": row.event.type, "webhook": str(row.webhook)} | {n: getattr(row, n) for n in own}


class DeliveriesView(_DeliveryView):
    @extend_schema(
        operation_id="deliveries",
        summary="List webhook deliveries, the newest 100",
        parameters=[
            OpenApiParameter("status", str, enum=Delivery.Status.values, description="Default: dead."),
            OpenApiParameter("before", UUID, description="The last id of the page before."),
        ],
        responses=DeliveryList,
    )
    async def get(self, request: HttpRequest) -> HttpResponse:
        query = validated(DeliveryQuery, _query(request))
        rows = self.deliveries().filter(status=query.status)
        if query.before:
            rows = rows.filter(id__lt=query.before)
        return json_response({"deliveries": await db.run(lambda: [_report(row) for row in rows[:100]])})


class RedeliverView(_DeliveryView):
    @extend_schema(
        operation_id="redeliver", summary="Send an event again", request=None, responses={202: DeliveryReport}
    )
    async def post(self, request: HttpRequest, delivery_id: UUID) -> HttpResponse:
        rows = self.deliveries().filter(id=delivery_id)
        await db.run(delivery.redeliver, rows)
        if row := await db.run(rows.first):
            return json_response(_report(row), 202)
        raise GatewayError(Code.not_found, f"There is no delivery {delivery_id}.")
