from django.apps import AppConfig
from django.conf import settings


class TelemetryConfig(AppConfig):
    name = "apps.telemetry"

    def ready(self) -> None:
        from apps.orchestrator import extensions
        from apps.telemetry import calls
        from apps.tenants.api import error_observers

        extensions.observers.extend([calls.count, calls.log])
        error_observers.append(calls.count_error)
        if settings.SENDS_SPANS:
            from apps.telemetry import spans

            extensions.observers.append(spans.send)
