import os

from django.conf import settings
from django.core.asgi import get_asgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")
django_application = get_asgi_application()

from apps.core import cors, lean  # noqa: E402 - these need Django set up
from config import lifespan  # noqa: E402


async def _route(scope: lean.Message, receive: lean.Receive, send: lean.Send) -> None:
    if scope["type"] == "lifespan":
        await lifespan.run(receive, send)
    elif scope["type"] == "http" and (found := lean.match(scope["path"])):
        await lean.handle(found, scope, receive, send)
    else:
        await django_application(scope, receive, send)  # type: ignore[arg-type]


application = cors.allowing(settings.CORS_ALLOWED_ORIGINS, _route)
