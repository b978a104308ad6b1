from django.apps import AppConfig


class OperatorsConfig(AppConfig):
    name = "apps.operators"

    def ready(self) -> None:
        from apps.core import configfile
        from apps.operators import webhooks

        configfile.register("operator", webhooks.OperatorSpec, webhooks.apply_section, is_list=False)
