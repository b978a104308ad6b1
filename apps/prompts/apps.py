from django.apps import AppConfig


class PromptsConfig(AppConfig):
    name = "apps.prompts"

    def ready(self) -> None:
        from apps.prompts import library  # noqa: F401 - starts watching its models
