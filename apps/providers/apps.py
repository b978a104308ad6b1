from django.apps import AppConfig


class ProvidersConfig(AppConfig):
    name = "apps.providers"

    def ready(self) -> None:
        from apps.core import configfile
        from apps.providers import config, registry  # noqa: F401 - registry starts watching its models

        configfile.register("providers", config.ProviderSpec, config.apply_provider)
