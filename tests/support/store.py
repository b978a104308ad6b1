import math
from contextlib import contextmanager

import redis
from django.apps import apps
from django.conf import settings
from django.db import connection, transaction

from apps.core import db, loop, snapshot
from apps.core.jobs import work
from apps.core.models import Lane

KEPT = {"contenttypes.ContentType", "auth.Permission"}


def run_jobs():
    """Every job that is due, until none is."""
    while any([loop.run_sync(work.run_one(lane)) for lane in Lane.values]):  # noqa: C419 - each lane gets a turn
        pass


@contextmanager
def audit_log_unlocked(cursor):
    if connection.vendor == "sqlite":
        [(trigger,)] = cursor.execute(
            "SELECT sql FROM sqlite_master WHERE name = 'audit_no_delete'"
        ).fetchall()
        unlock, lock = "DROP TRIGGER audit_no_delete", trigger
    else:
        unlock, lock = (f"ALTER TABLE tenants_auditentry {to} TRIGGER USER" for to in ("DISABLE", "ENABLE"))
    cursor.execute(unlock)
    yield
    cursor.execute(lock)


def empty():
    loop.run_sync(loop.drain(10))
    db.lost_at = -math.inf  # or an earlier test's outage would keep leases from lapsing
    if settings.REDIS_URL:
        with redis.Redis.from_url(settings.REDIS_URL) as client:
            client.flushdb()
    models = [model for model in apps.get_models(include_auto_created=True) if model._meta.label not in KEPT]
    with transaction.atomic(), connection.cursor() as cursor, audit_log_unlocked(cursor):
        for table in {model._meta.db_table for model in models if model._meta.managed}:
            cursor.execute(f'DELETE FROM "{table}"')
        for section in snapshot._sections.values():
            section.changed()
