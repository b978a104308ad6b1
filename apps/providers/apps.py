from django.apps import AppConfig


class ProvidersConfig(AppConfig):
    name = "apps.providers"

    def ready(self) -> None:
        from apps.core import configfile
        from apps.providers import aliases, config, policy

        configfile.register("providers", config.ProviderSpec, config.apply_provider)
        configfile.register("aliases", aliases.AliasSpec, aliases.apply_alias)
        for within in ("", "tenants"):
            configfile.register(
                "policy", policy.PolicySpec, policy.apply_policy, within=within, is_list=False
            )
