from django.apps import AppConfig


class PromptsConfig(AppConfig):
    name = "apps.prompts"

    def ready(self) -> None:
        from apps.core import configfile
        from apps.prompts import config, library  # noqa: F401 - library starts watching its models

        configfile.register("prompts", config.KeyedPromptSpec, config.apply_tenant_prompts, within="tenants")
