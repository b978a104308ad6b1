from datetime import date
from typing import Literal

from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from drf_spectacular.utils import OpenApiParameter, extend_schema
from pydantic import AliasChoices, BaseModel, ConfigDict, Field, field_validator

from apps.core import db, spreadsheets
from apps.core.errors import Code, GatewayError
from apps.tenants.api import ApiView, json_response, validated
from apps.tenants.models import Scope
from apps.usage import reports


class UsageQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    start: date | None = Field(None, validation_alias=AliasChoices("start", "from"))
    end: date | None = Field(None, validation_alias=AliasChoices("end", "to"))
    group_by: list[str] = Field([], validation_alias=AliasChoices("group_by", "groupBy"))
    format: Literal["json", "csv"] = "json"

    @field_validator("group_by", mode="before")
    @classmethod
    def _split(cls, text: str) -> list[str]:
        names = list(dict.fromkeys(name.strip() for name in text.split(",") if name.strip()))
        if not set(names) <= reports.GROUPS.keys():
            raise ValueError(f"choose from {', '.join(reports.GROUPS)}")
        return names


class UsageView(ApiView):
    scopes = (Scope.READ,)

    @extend_schema(
        operation_id="usage",
        summary="Spend and budgets",
        parameters=[
            OpenApiParameter("start", date, description="First day, UTC. Default: the first of the month."),
            OpenApiParameter("end", date, description="Last day, included. Default: today."),
            OpenApiParameter(
                "group_by", str, description=f"Any of {', '.join(reports.GROUPS)}, with commas."
            ),
            OpenApiParameter("format", str, enum=["json", "csv"]),
        ],
        responses={(200, "application/json"): reports.Report, (200, "text/csv"): str},
    )
    async def get(self, request: HttpRequest) -> HttpResponse:
        query = validated(UsageQuery, {name: ",".join(values) for name, values in request.GET.lists()})
        today = timezone.now().date()
        start = query.start or (query.end or today).replace(day=1)
        end = query.end or max(today, start)
        if end < start:
            raise GatewayError(Code.invalid_request, "end: must not be before start.")
        report = await db.run(
            reports.report, self.caller.tenant, start=start, end=end, group_by=query.group_by
        )
        if query.format == "csv":
            return _as_csv(report, query.group_by)
        return json_response(report.model_dump(mode="json"))


def _as_csv(report: reports.Report, group_by: list[str]) -> HttpResponse:
    response = HttpResponse(content_type="text/csv; charset=utf-8")
    response["Content-Disposition"] = f'attachment; filename="usage-{report.start}-{report.end}.csv"'
    columns = [*group_by, *reports.Totals.model_fields]
    rows = report.groups if group_by else [report.model_dump()]
    response.write(spreadsheets.csv_lines([columns, *([row[name] for name in columns] for row in rows)]))
    return response
