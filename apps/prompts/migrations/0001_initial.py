import re

import django.core.validators
import django.db.models.deletion
import django.db.models.functions.comparison
from django.db import migrations, models

import apps.core.fields


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("tenants", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Prompt",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "key",
                    models.CharField(
                        help_text="Usually a capability's key.",
                        max_length=100,
                        validators=[
                            django.core.validators.RegexValidator(
                                "^[A-Za-z0-9][\\w.-]*\\Z",
                                "Use letters, digits, dots, dashes and underscores.",
                                flags=re.RegexFlag["ASCII"],
                            )
                        ],
                    ),
                ),
                ("version", models.PositiveIntegerField(blank=True, editable=False)),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("draft", "Draft"),
                            ("canary", "Canary"),
                            ("active", "Active"),
                            ("deprecated", "Deprecated"),
                            ("retired", "Retired"),
                        ],
                        default="draft",
                        editable=False,
                        max_length=20,
                    ),
                ),
                ("system", models.TextField(blank=True)),
                (
                    "user",
                    models.TextField(
                        help_text="A Liquid template of the input's fields, such as {{ message }}."
                    ),
                ),
                (
                    "examples",
                    apps.core.fields.JSONTextField(
                        blank=True,
                        default=list,
                        help_text='Shown to the model as earlier turns: [{"input": …, "output": …}].',
                    ),
                ),
                (
                    "model",
                    models.CharField(
                        blank=True,
                        help_text="A provider/model or tier to try before the capability's route.",
                        max_length=300,
                    ),
                ),
                (
                    "max_tokens",
                    models.PositiveIntegerField(
                        blank=True, null=True, validators=[django.core.validators.MinValueValidator(1)]
                    ),
                ),
                (
                    "temperature",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(2),
                        ],
                    ),
                ),
                (
                    "effort",
                    models.CharField(
                        blank=True,
                        choices=[("none", "None"), ("low", "Low"), ("medium", "Medium"), ("high", "High")],
                        max_length=10,
                        verbose_name="reasoning effort",
                    ),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("status_changed_at", models.DateTimeField(blank=True, editable=False, null=True)),
                ("canary_since", models.DateTimeField(blank=True, editable=False, null=True)),
                ("halt_reason", models.TextField(blank=True, editable=False)),
                ("was_active", models.BooleanField(default=False, editable=False)),
                (
                    "previous",
                    models.ForeignKey(
                        blank=True,
                        editable=False,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="prompts.prompt",
                    ),
                ),
                (
                    "tenant",
                    models.ForeignKey(
                        blank=True,
                        help_text="Empty: for every tenant without one of its own.",
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "db_table": "ai_prompts",
                "ordering": ["key", "tenant_id", "-version"],
                "constraints": [
                    models.UniqueConstraint(
                        models.F("key"),
                        django.db.models.functions.comparison.Coalesce("tenant", 0),
                        models.F("version"),
                        name="prompt_version_once",
                    ),
                    models.UniqueConstraint(
                        models.F("key"),
                        django.db.models.functions.comparison.Coalesce("tenant", 0),
                        models.F("status"),
                        condition=models.Q(("status__in", ["active", "canary"])),
                        name="one_active_and_one_canary",
                    ),
                ],
            },
        ),
    ]
