"""What a serving process does as it starts and as it stops."""

import asyncio
import gc
import logging
import os

from django.conf import settings

from apps.core import lean, loop
from apps.core.jobs import embedded
from apps.providers import clients, registry

logger = logging.getLogger("apps")

STOP_SECONDS = 30


async def run(receive: lean.Receive, send: lean.Send) -> None:
    await receive()
    loop.adopt_running_loop()
    lean.match("/")  # imports every view now, rather than during the first call
    gc.freeze()  # what start-up made is here to stay, so collections need not walk it
    logger.info("Worker %d is serving", os.getpid())
    chores = [asyncio.create_task(registry.warm_up())]
    if settings.JOB_RUNNER == "embedded":
        chores.append(asyncio.create_task(embedded.run()))
    await send({"type": "lifespan.startup.complete"})
    await receive()
    for chore in chores:
        chore.cancel()
    await loop.drain(STOP_SECONDS)
    await clients.close_all()
    await send({"type": "lifespan.shutdown.complete"})
