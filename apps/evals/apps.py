from django.apps import AppConfig


class EvalsConfig(AppConfig):
    name = "apps.evals"

    def ready(self) -> None:
        from apps.evals import blocker, judge, pages  # noqa: F401 - the judge registers its rule
        from apps.prompts import hooks

        hooks.blockers.append(blocker.missing)
        hooks.remedies.append(pages.remedy)
        hooks.panels.append(pages.panel)
