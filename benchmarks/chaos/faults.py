"""What is done to the gateway. Each fault waits for calls to be in its way, and then for the recovery."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from random import Random

import psutil

from benchmarks.chaos.clients import Clients
from benchmarks.chaos.deployment import LEASE_SECONDS, Deployment
from benchmarks.chaos.witnesses import Provider

PATIENCE_SECONDS = 120


class Stuck(Exception):
    pass


async def until(what: str, check: Callable[[], object]) -> None:
    give_up = time.monotonic() + PATIENCE_SECONDS
    while not check():
        if time.monotonic() > give_up:
            raise Stuck(f"waited {PATIENCE_SECONDS} s for {what}")
        await asyncio.sleep(0.05)


def _is_background(tag: str) -> bool:
    return tag.startswith("background")


def _is_interactive(tag: str) -> bool:
    return tag.startswith(("raw", "native", "gated"))


@dataclass
class Faults:
    deployment: Deployment
    provider: Provider
    clients: Clients
    random: Random

    def plan(self) -> list[Callable[[], Awaitable[None]]]:
        faults = [self.kill_web_worker, self.kill_job_runner]
        if self.deployment.postgres:
            faults += [self.crash_postgres, self.keep_postgres_down, self.crash_redis]
        return self.random.sample(faults, len(faults))

    async def inflict(self) -> None:
        for fault in self.plan():
            await self.hear("answer", self.random.randint(15, 40))
            await fault()
        await self.hear("answer", 30)

    async def hear(self, code: str, times: int) -> None:
        goal = self.clients.heard[code] + times
        await until(f"{times} more of '{code}'", lambda: self.clients.heard[code] >= goal)

    async def _caught(self, among: Callable[[], list[psutil.Process]], calls: int) -> psutil.Process:
        """One of these processes that has a call waiting at the provider."""

        def owners() -> list[psutil.Process]:
            found = []
            for process in among() if len(self.provider.waiting) >= calls else ():
                with contextlib.suppress(psutil.NoSuchProcess):
                    if any(link.laddr.port in self.provider.waiting for link in process.net_connections()):
                        found.append(process)
            return found

        await until("a call to reach the provider", owners)
        return self.random.choice(owners())

    async def kill_web_worker(self) -> None:
        with self.provider.keeping(_is_interactive):
            (await self._caught(self.deployment.web_workers, 4)).kill()  # the server starts another

    async def kill_job_runner(self) -> None:
        deployment = self.deployment
        with self.provider.keeping(_is_background):
            if deployment.redis:
                await self._caught(lambda: [psutil.Process(deployment.celery_worker.popen.pid)], 2)
                deployment.celery_worker.kill()
                deployment.start_celery_worker()
            else:
                (await self._caught(deployment.web_workers, 2)).kill()

    async def crash_postgres(self) -> None:
        """While answers are being committed."""
        assert self.deployment.postgres
        with self.provider.keeping(_is_interactive):
            await self._caught(self.deployment.web_workers, 4)
        await asyncio.sleep(self.random.uniform(0, 0.02))
        await asyncio.to_thread(self.deployment.postgres.crash)
        await self.hear("database_unavailable", 3)
        await asyncio.to_thread(self.deployment.postgres.start)

    async def keep_postgres_down(self) -> None:
        """For longer than a lease, while living processes hold reservations, jobs and idempotency keys."""
        assert self.deployment.postgres
        with self.provider.keeping(_is_background):
            await until("a job to reach the provider", lambda: self.provider.waiting)
            await asyncio.to_thread(self.deployment.postgres.crash)
            await asyncio.gather(self.hear("database_unavailable", 3), asyncio.sleep(LEASE_SECONDS))
            await asyncio.to_thread(self.deployment.postgres.start)
            await self.hear("answer", 15)

    async def crash_redis(self) -> None:
        assert self.deployment.redis
        await asyncio.to_thread(self.deployment.redis.crash)
        await self.hear("answer", 20)
        await asyncio.to_thread(self.deployment.redis.start)
