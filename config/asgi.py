import asyncio
import gc
import logging
import os

from django.conf import settings
from django.core.asgi import get_asgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")
django_application = get_asgi_application()

from apps.core import cors, lean, loop  # noqa: E402 - these need Django set up
from apps.core.jobs import embedded  # noqa: E402
from apps.providers import clients, registry  # noqa: E402

logger = logging.getLogger("apps")

STOP_SECONDS = 30


async def _route(scope: lean.Message, receive: lean.Receive, send: lean.Send) -> None:
    if scope["type"] == "lifespan":
        await _lifespan(receive, send)
    elif scope["type"] == "http" and (found := lean.match(scope["path"])):
        await lean.handle(found, scope, receive, send)
    else:
        await django_application(scope, receive, send)  # type: ignore[arg-type]


application = cors.allowing(settings.CORS_ALLOWED_ORIGINS, _route)


async def _lifespan(receive: lean.Receive, send: lean.Send) -> None:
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
