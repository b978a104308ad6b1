from django.apps import AppConfig


class HitlConfig(AppConfig):
    name = "apps.hitl"
    verbose_name = "Review"

    def ready(self) -> None:
        from apps.core import configfile
        from apps.hitl import notifications, overrides

        configfile.register("reviews", overrides.OverrideSpec, overrides.apply_overrides, within="tenants")
        notifications.register()
