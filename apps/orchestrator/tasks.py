from typing import Any

from django.db import transaction
from django.utils import timezone

from apps.core import db, ids, jobs, snapshot
from apps.core.errors import Code, GatewayError
from apps.core.models import Lane
from apps.orchestrator import pipeline
from apps.orchestrator.models import Call, IdempotencyKey
from apps.orchestrator.steps import background, idempotency
from apps.orchestrator.steps.admit import admit
from apps.orchestrator.voice import video  # noqa: F401 - registers its job
from apps.tenants import identity
from apps.usage import recovery
from apps.usage.models import Hold

INTERRUPTED = GatewayError(Code.interrupted, "The process that ran this call stopped before it ended.")


def _fail(call_id: str, error: GatewayError = INTERRUPTED, **payload: Any) -> None:
    Call.objects.filter(id=call_id, status=Call.Status.QUEUED).update(
        status=Call.Status.FAILED, error=error.problem()
    )


@jobs.task(background.JOB, lane=Lane.CALLS, give_up=_fail)
async def answer_in_background(call_id: str, key_id: int | None, options: dict[str, Any]) -> None:
    record = await db.run(Call.objects.filter(id=call_id, status=Call.Status.QUEUED).first)
    if record is None:
        return
    await snapshot.refresh(max_age=0)
    try:  # admitted again, as the tenant may have been suspended or the key switched off since
        call = await admit(background.restore(record, identity.recall(record.tenant_id, key_id), options))
    except GatewayError as error:
        if error.code is Code.database_unavailable:
            raise
        await db.run(_fail, call_id, error)
        return
    await pipeline.answer(call)


@jobs.task("orchestrator.settle_abandoned", every=10)
def settle_abandoned() -> None:
    """Charge what dead processes had reserved, and give each of their calls a record."""
    while holds := recovery.expired_holds():
        with transaction.atomic():
            Call.objects.bulk_create(map(_interrupted_call, holds), ignore_conflicts=True)
            recovery.charge_in_full(holds)


def _interrupted_call(hold: Hold) -> Call:
    shared = ("tenant_id", "created_at", "key_name", "user_id", "project", "document_id", "capability")
    spent = ("provider", "model", "input_tokens", "output_tokens", "cost_nano")
    return Call(
        id=hold.call_id,
        status=Call.Status.FAILED,
        error=INTERRUPTED.problem(),
        trace_id=ids.trace_id(),
        **{name: getattr(hold, name) for name in (*shared, *spent)},
    )


@jobs.task("orchestrator.sweep_idempotency_keys", every=3600)
def sweep_idempotency_keys() -> None:
    db.delete_in_batches(IdempotencyKey.objects.filter(created_at__lt=timezone.now() - idempotency.LIFETIME))
