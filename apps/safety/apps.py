from django.apps import AppConfig


class SafetyConfig(AppConfig):
    name = "apps.safety"

    def ready(self) -> None:
        from apps.core import configfile
        from apps.safety import config, screens  # noqa: F401 - starts watching its models

        for within in ("", "tenants"):
            configfile.register(
                "moderation", config.ModerationSpec, config.apply_moderation, within=within, is_list=False
            )
