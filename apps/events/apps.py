from django.apps import AppConfig


class EventsConfig(AppConfig):
    name = "apps.events"

    def ready(self) -> None:
        from apps.core import configfile
        from apps.events import config, outbox  # noqa: F401 - the outbox watches webhooks from the start

        configfile.register("webhooks", config.WebhookSpec, config.apply_webhooks, within="tenants")
