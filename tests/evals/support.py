from apps.evals import runs
from apps.evals.models import Suite
from apps.prompts.models import Prompt
from apps.tenants.models import Tenant
from tests.support.store import run_jobs

BILLING = {"input": {"text": "My invoice is wrong"}, "expected": {"queue": "billing"}}
SALES = {"name": "a quote", "input": {"text": "I want a quote"}, "expected": {"queue": "sales"}}


def make_suite(*cases, tenant=None, **fields):
    owner = tenant and Tenant.objects.get(slug=tenant)
    suite = Suite.objects.create(**{"name": "basics", "capability": "triage", "tenant": owner, **fields})
    for case in cases:
        suite.cases.create(**case)
    return suite


def active(key="triage"):
    return Prompt.objects.get(key=key, tenant=None, status="active")


def draft(**fields):
    return Prompt.objects.create(
        **{"key": "triage", "user": "Draft: {{ text }}", "max_tokens": 200, **fields}
    )


def finished(suite, prompt=None, **options):
    run = runs.start(suite, prompt or active(suite.capability), actor="test", **options)
    run_jobs()
    run.refresh_from_db()
    return run
