from django.apps import AppConfig


class PrivacyConfig(AppConfig):
    name = "apps.privacy"

    def ready(self) -> None:
        from apps.hitl import hooks
        from apps.privacy import retention

        hooks.closed.append(retention.clear_decided)
