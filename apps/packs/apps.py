from importlib import import_module

from django.apps import AppConfig
from django.conf import settings


class PacksConfig(AppConfig):
    name = "apps.packs"

    def ready(self) -> None:
        for package in settings.PACKS:
            import_module(package)  # registers the pack's rules and validators
