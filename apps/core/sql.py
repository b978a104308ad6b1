"""Plain SQL for the writer, where building ORM queries would cost more than running them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

from django.db import connections, models

MAX_PARAMETERS = 30_000  # SQLite allows 32,766


def execute_values(head: str, rows: Sequence[Sequence[Any]], tail: str = "") -> list[tuple[Any, ...]]:
    """Run `head (row), (row)… tail`, and return what it returns."""
    returned: list[tuple[Any, ...]] = []
    width = len(rows[0])
    placeholders = "(" + ",".join(["%s"] * width) + ")"
    step = MAX_PARAMETERS // width
    with connections["default"].cursor() as cursor:
        for start in range(0, len(rows), step):
            chunk = rows[start : start + step]
            values = ",".join([placeholders] * len(chunk))
            cursor.execute(f"{head} {values} {tail}", [value for row in chunk for value in row])
            if "RETURNING" in tail:
                returned += cursor.fetchall()
    return returned


@cache
def _upsert_parts(model: type[models.Model]) -> tuple[str, str]:
    columns = [f'"{field.column}"' for field in model._meta.concrete_fields]
    updates = ",".join(f"{column}=excluded.{column}" for column in columns)
    return (
        f"INSERT INTO {model._meta.db_table} ({','.join(columns)}) VALUES",
        f"ON CONFLICT ({model._meta.pk.column}) DO UPDATE SET {updates}",
    )


def upsert(rows: Sequence[models.Model]) -> None:
    """Save rows whose primary keys are already set, with one statement per table."""
    database = connections["default"]
    tables: dict[type[models.Model], list[list[Any]]] = defaultdict(list)
    for row in rows:
        tables[type(row)].append(
            [
                field.get_db_prep_save(getattr(row, field.attname), database)
                for field in row._meta.concrete_fields
            ]
        )
    for model, values in tables.items():
        head, tail = _upsert_parts(model)
        execute_values(head, values, tail)
