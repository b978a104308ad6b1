from django.apps import AppConfig


class LearningConfig(AppConfig):
    name = "apps.learning"

    def ready(self) -> None:
        from apps.hitl import hooks
        from apps.learning import corrections

        hooks.closed.append(corrections.capture)
