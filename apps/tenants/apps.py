from django.apps import AppConfig


class TenantsConfig(AppConfig):
    name = "apps.tenants"

    def ready(self) -> None:
        from apps.core import configfile
        from apps.tenants import config, identity  # noqa: F401 - identity starts watching its models

        configfile.register("tenants", config.TenantSpec, config.apply_tenant)
        configfile.register("issuers", config.IssuerSpec, config.apply_issuer)
