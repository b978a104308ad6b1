import pytest

from apps.tenants.models import Tenant
from tests.support.receiver import Receiver


@pytest.fixture
def receiver(world, settings):
    settings.ALLOW_PRIVATE_WEBHOOKS = True
    with Receiver() as receiver:
        receiver.subscribe()
        yield receiver


@pytest.fixture
def acme(world):
    return Tenant.objects.get(slug="acme").id
