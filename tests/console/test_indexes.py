"""A partial index serves only a query that implies its condition, which a small edit can undo."""

import pytest
from django.db import connection
from django.utils import timezone

from apps.console.explorer import search
from apps.core import ids, sql
from apps.orchestrator.models import Call
from apps.privacy import calls
from apps.privacy.models import Erasure
from apps.privacy.subjects import Subject
from apps.tenants.models import Tenant

pytestmark = pytest.mark.skipif(connection.vendor != "postgresql", reason="PostgreSQL's planner")


def test_searches_and_erasures_use_their_indexes(store):
    tenant, now = Tenant.objects.create(slug="busy"), timezone.now()
    usual = {"tenant": tenant, "created_at": now, "status": "completed", "input": {"text": "x" * 300}}
    sql.upsert(
        [
            Call(id=ids.new_id(), trace_id=f"t{n}", user_id=f"u{n}" if n > 500 else "u7", **usual)
            for n in range(2000)
        ]
    )
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE orchestrator_call")

    searches = {
        Call._meta.indexes[0].name: [{"tenant": tenant.id}],
        "calls_by_trace": [{"q": "t7"}],
        "calls_by_user": [{"q": "u7"}, {"user": "u7"}],
        "unusual_calls": [{"q": "failed"}, {"fell_back": "on"}, {"error": "budget_exceeded"}],
    }
    for index, queries in searches.items():
        for query in queries:
            form = search.SearchForm(query, Tenant.objects.all())
            assert form.is_valid()
            candidates, others = search.narrowed(form.cleaned_data, None)
            assert index in candidates.filter(others)[: search.PAGE].explain(), query

    for kind, index in {"user": "calls_by_user", "lead": "calls_naming_others"}.items():
        subject = Subject(Erasure(tenant=tenant, kind=kind), "u900", now)
        assert index in calls.of(subject).explain(), kind
