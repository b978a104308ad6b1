import django.core.validators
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
            ],
            options={
                "ordering": ["id"],
            },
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
                ("model", models.CharField(blank=True, max_length=300)),
                ("actor", models.CharField(blank=True, max_length=200)),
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
                ("job_id", models.UUIDField(null=True)),
                ("suite_digest", models.CharField(max_length=64)),
                ("prompt_digest", models.CharField(max_length=64)),
                ("fingerprint", models.CharField(max_length=64)),
                ("scorers", apps.core.fields.JSONTextField(default=list)),
                ("pass_rate", models.FloatField(default=1)),
                ("is_partial", models.BooleanField(default=False)),
                ("total", models.PositiveIntegerField(default=0)),
                ("done", models.PositiveIntegerField(default=0)),
                ("passed", models.PositiveIntegerField(default=0)),
                ("errors", models.PositiveIntegerField(default=0)),
                ("cost_nano", models.BigIntegerField(default=0)),
                ("reason", models.TextField(blank=True)),
                ("classification", apps.core.fields.JSONTextField(null=True)),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("finished_at", models.DateTimeField(null=True)),
                (
                    "prompt",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="eval_runs",
                        to="prompts.prompt",
                    ),
                ),
                (
                    "tenant",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="tenants.tenant"
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="Result",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200)),
                ("content", apps.core.fields.JSONTextField()),
                ("fingerprint", models.CharField(db_index=True, max_length=64)),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("pending", "Pending"),
                            ("passed", "Passed"),
                            ("failed", "Failed"),
                            ("error", "Error"),
                        ],
                        default="pending",
                        max_length=10,
                    ),
                ),
                ("output", apps.core.fields.JSONTextField(null=True)),
                ("scores", apps.core.fields.JSONTextField(default=list)),
                ("error", models.TextField(blank=True)),
                ("calls", apps.core.fields.JSONTextField(default=dict)),
                ("call_id", models.UUIDField(null=True)),
                ("model", models.CharField(blank=True, max_length=301)),
                ("cost_nano", models.BigIntegerField(default=0)),
                ("paid_nano", models.BigIntegerField(default=0)),
                ("latency_ms", models.PositiveIntegerField(default=0)),
                ("answered_at", models.DateTimeField(null=True)),
                (
                    "case",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="results", to="evals.case"
                    ),
                ),
                (
                    "run",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="results", to="evals.run"
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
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
                        default=0.9,
                        help_text="The share of cases that must pass, from 0 to 1.",
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1),
                        ],
                    ),
                ),
                (
                    "is_required",
                    models.BooleanField(
                        default=True,
                        help_text="Off: it holds no version back, and does not run at night.",
                        verbose_name="required",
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
        migrations.AddField(
            model_name="run",
            name="suite",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, related_name="runs", to="evals.suite"
            ),
        ),
        migrations.AddField(
            model_name="case",
            name="suite",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, related_name="cases", to="evals.suite"
            ),
        ),
    ]
