"""A tenant's events in order, behind a cursor.

An id is taken before its transaction commits, so a reader that followed ids would skip a slow commit.
Here readers number the events instead, one reader at a time, and so only events that have committed.
"""

from django.db import transaction

from apps.core import db
from apps.core.errors import Code, GatewayError
from apps.events.models import Event, FeedHead, matches

BATCH = 1000


def read(tenant_id: int, *, after: int, limit: int, types: list[str]) -> tuple[list[Event], int, bool]:
    """Returns the events, the next cursor, and whether more may be waiting."""
    more = _number(tenant_id)
    events = Event.objects.filter(tenant_id=tenant_id)
    head = FeedHead.objects.filter(tenant_id=tenant_id).values_list("position", flat=True).first() or 0
    if after > head:
        raise GatewayError(Code.invalid_request, "after: this is not a cursor from this tenant's feed.")
    events = events.filter(position__gt=after, position__lte=head)
    if types:
        names = events.values_list("type", flat=True).distinct()
        events = events.filter(type__in=[name for name in names if matches(name, types)])
    page = list(events.select_related("tenant").order_by("position")[: limit + 1])
    if len(page) > limit:
        return page[:limit], page[limit - 1].position or 0, True
    return page, head, more


def _number(tenant_id: int) -> bool:
    """True if there may be more to number."""
    waiting = Event.objects.filter(tenant_id=tenant_id, position=None)
    if not waiting.exists():
        return False
    with transaction.atomic():
        db.lock(f"feed:{tenant_id}")
        head, _ = FeedHead.objects.get_or_create(tenant_id=tenant_id)
        batch = list(waiting.order_by("created_at", "id").values_list("id", flat=True)[:BATCH])
        numbered = [Event(id=id_, position=n) for n, id_ in enumerate(batch, head.position + 1)]
        Event.objects.bulk_update(numbered, ["position"], batch_size=200)
        head.position += len(batch)
        head.save()
    return len(batch) == BATCH
