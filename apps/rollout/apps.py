from django.apps import AppConfig


class RolloutConfig(AppConfig):
    name = "apps.rollout"

    def ready(self) -> None:
        from apps.prompts import hooks
        from apps.rollout import comparison, panel

        hooks.blockers.append(comparison.regressions)
        hooks.panels.append(panel.figures_panel)
