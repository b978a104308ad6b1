from datetime import timedelta

from django.contrib.auth.models import User
from django.db import transaction
from django.utils import timezone

from apps.core import ids
from apps.hitl import services
from apps.hitl.models import Gate
from apps.tenants.models import Membership, Tenant

PASSWORD = "a long enough password"


def member(name, tenant="acme", roles=("reviewer",), **fields):
    user = User.objects.create_user(name, password=PASSWORD, **fields)
    if tenant:
        Membership.objects.create(user=user, tenant=Tenant.objects.get(slug=tenant), roles=list(roles))
    return user


@transaction.atomic
def hold(minutes=60, tenant="acme", **fields):
    """An open gate with no call behind it."""
    usual = {
        "capability": "triage",
        "input": {"message": "Can you come on Friday?"},
        "draft": {"response": "We will check."},
        "roles": ["reviewer"],
        "due_at": minutes and timezone.now() + timedelta(minutes=minutes),
    }
    gate = Gate(
        id=ids.new_id(),
        call_id=ids.new_id(),
        created_at=timezone.now(),
        tenant=Tenant.objects.get(slug=tenant),
        **usual | fields,
    )
    services.open_gate(gate)
    return gate
