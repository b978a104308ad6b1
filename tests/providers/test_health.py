import asyncio

from apps.core import db, loop, snapshot
from apps.providers import health, registry
from apps.providers.wire import Fault, ProviderError


def test_failures_and_successes_at_once_crash_no_call(world):
    """One makes the provider's row while another deletes it."""

    async def flap():
        await snapshot.refresh()
        target = registry.current.value.targets["main/small-1"]

        async def fail_and_recover():
            for _ in range(60):
                await health.failed(target, ProviderError(Fault.TRANSIENT, "500"))
                await health._record(health._count_success, "main")

        await asyncio.gather(*(fail_and_recover() for _ in range(4)))
        return await db.run(health.Health.objects.count)

    assert loop.run_sync(flap()) == 0
