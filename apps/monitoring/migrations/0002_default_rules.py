from typing import Any

from django.db import migrations

# Name, metric, threshold, window in minutes, severity.
RULES = [
    ("Low pass rate", "pass_rate", 80, 15, "critical"),
    ("High daily spend", "spend", 100, 24 * 60, "critical"),
    ("All models down", "models_down", None, 5, "critical"),
    ("Few cache hits", "cache_hit_rate", 60, 60, "warning"),
    ("Low quality", "quality", 75, 60, "warning"),
    ("Many retries", "retry_rate", 30, 60, "warning"),
]


def add_rules(apps: Any, schema_editor: Any) -> None:
    rule = apps.get_model("monitoring", "Rule")
    rule.objects.bulk_create(
        rule(
            name=name,
            metric=metric,
            threshold=threshold,
            window_minutes=window,
            severity=severity,
            recovery_minutes=1 if metric == "models_down" else 5,
            min_sample=100 if metric == "cache_hit_rate" else 20,  # a cache starts cold
        )
        for name, metric, threshold, window, severity in RULES
        if not rule.objects.filter(tenant=None, name=name).exists()
    )


class Migration(migrations.Migration):
    dependencies = [("monitoring", "0001_initial")]
    operations = [migrations.RunPython(add_rules, migrations.RunPython.noop)]
