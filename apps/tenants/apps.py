from django.apps import AppConfig


class TenantsConfig(AppConfig):
    name = "apps.tenants"

    def ready(self) -> None:
        from apps.core import configfile
        from apps.tenants import audit_changes, config, identity, invitations  # noqa: F401 - they watch models
        from apps.tenants.signin import trail  # noqa: F401 - registers its receivers

        audit_changes.watch()
        configfile.register("tenants", config.TenantSpec, config.apply_tenant)
        configfile.register("issuers", config.IssuerSpec, config.apply_issuer)
