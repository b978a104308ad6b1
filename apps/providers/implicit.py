"""What serves while the database has no active provider."""

from django.conf import settings

from apps.providers.adapters import local
from apps.providers.models import Model, Provider


def providers(*, stored: list[Provider]) -> list[tuple[Provider, list[Model]]]:
    # Never a silent stand-in for a provider that an admin has set up, even one that is switched off.
    if stored or not settings.LOCAL_MODEL or not local.is_installed():
        return []
    provider = Provider(name="local", kind="local")
    name = local.DEFAULT_MODEL if settings.LOCAL_MODEL == "default" else settings.LOCAL_MODEL
    return [(provider, [Model(provider=provider, name=name, context_tokens=local.CONTEXT_TOKENS)])]
