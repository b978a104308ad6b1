import django.db.models.deletion
from django.db import migrations, models

import apps.core.fields


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("prompts", "0001_initial"),
        ("tenants", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Suite",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=100)),
                ("capability", models.CharField(help_text="Its key.", max_length=100)),
                (
                    "scorers",
                    apps.core.fields.JSONTextField(
                        blank=True, default=list, help_text="Empty: each case's own fields, or its rubric."
                    ),
                ),
                (
                    "pass_rate",
                    models.FloatField(
                        default=0.9, help_text="The share of cases that must pass, from 0 to 1."
                    ),
                ),
                (
                    "tenant",
                    models.ForeignKey(
                        blank=True,
                        help_text="Empty: shared, so it must hold no tenant's text.",
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        to="tenants.tenant",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Run",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("queued", "Queued"),
                            ("running", "Running"),
                            ("green", "Green"),
                            ("red", "Red"),
                        ],
                        default="queued",
                        max_length=10,
                    ),
                ),
                ("total", models.PositiveIntegerField(default=0)),
                ("passed", models.PositiveIntegerField(default=0)),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "prompt",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="eval_runs",
                        to="prompts.prompt",
                    ),
                ),
                (
                    "suite",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="runs", to="evals.suite"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Case",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(blank=True, max_length=200)),
                ("input", apps.core.fields.JSONTextField()),
                ("expected", apps.core.fields.JSONTextField(blank=True, null=True)),
                ("rubric", models.TextField(blank=True, help_text="What a judge should look for.")),
                ("refused", apps.core.fields.JSONTextField(blank=True, null=True)),
                (
                    "is_correction",
                    models.BooleanField(
                        default=False, help_text="From a reviewer. It must pass, whatever the rate."
                    ),
                ),
                ("call_id", models.UUIDField(blank=True, db_index=True, editable=False, null=True)),
                (
                    "suite",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="cases", to="evals.suite"
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
    ]
