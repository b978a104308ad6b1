from django.apps import apps
from django.db import connection, transaction

from apps.core import loop, snapshot

KEPT = {"contenttypes.ContentType", "auth.Permission"}


def empty():
    loop.run_sync(loop.drain(10))
    models = [model for model in apps.get_models(include_auto_created=True) if model._meta.label not in KEPT]
    with transaction.atomic(), connection.cursor() as cursor:
        for table in {model._meta.db_table for model in models if model._meta.managed}:
            cursor.execute(f'DELETE FROM "{table}"')
        for section in snapshot._sections.values():
            section.changed()
