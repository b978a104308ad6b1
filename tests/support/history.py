"""Calls and charges written straight into the past."""

import os
from datetime import UTC, datetime
from uuid import UUID

from apps.monitoring.rollups import counting
from apps.orchestrator.models import Call
from apps.tenants.models import Tenant
from apps.usage.models import Charge


def entry(minutes_ago=0, tenant="acme", **fields):
    moment = counting.now() - round(minutes_ago * counting.MINUTE)
    return {
        "id": UUID(int=moment << 80 | int.from_bytes(os.urandom(10))),
        "created_at": datetime.fromtimestamp(moment / 1000, UTC),
        "tenant": Tenant.objects.get(slug=tenant),
        "capability": "triage",
        "provider": "main",
        "model": "small-1",
        "user_id": "user-ana",
        **fields,
    }


def past_calls(count=1, minutes_ago=0, outcomes=("passed",), cost=1000, **fields):
    """Returns the last one."""
    shared = {name: fields.pop(name) for name in ("tenant", "capability", "model") if name in fields}
    usual = {
        "status": "completed",
        "score": 100 if "passed" in outcomes else None,
        "attempts": [{"outcome": outcome} for outcome in outcomes],
        "attempt_count": sum(outcome in ("passed", "invalid") for outcome in outcomes),
    }
    calls = Call.objects.bulk_create(
        Call(**entry(minutes_ago, **shared), **usual | fields) for _ in range(count)
    )
    if cost:
        Charge.objects.bulk_create(
            Charge(**entry(minutes_ago, **shared), call_id=call.id, cost_nano=cost) for call in calls
        )
    return calls[-1]
