from django.utils import timezone

from apps.core import jobs
from apps.hitl import notifications, services  # noqa: F401 - notifications has jobs of its own
from apps.hitl.models import Gate


@jobs.task("hitl.expire_gates", every=60)
def expire_gates() -> None:
    overdue = Gate.objects.filter(status=Gate.Status.OPEN, due_at__lte=timezone.now())
    while gates := list(overdue[:100]):
        for gate in gates:
            services.expire(gate)
