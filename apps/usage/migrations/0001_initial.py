import django.core.validators
import django.db.models.deletion
from django.db import migrations, models

import apps.core.fields


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("tenants", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Counter",
            fields=[
                ("key", models.CharField(max_length=300, primary_key=True, serialize=False)),
                ("spent_nano", models.BigIntegerField()),
                ("spent_tokens", models.BigIntegerField()),
                ("spent_calls", models.BigIntegerField()),
                ("held_nano", models.BigIntegerField()),
                ("held_tokens", models.BigIntegerField()),
                ("held_calls", models.BigIntegerField()),
            ],
        ),
        migrations.CreateModel(
            name="Hold",
            fields=[
                ("id", models.UUIDField(primary_key=True, serialize=False)),
                ("created_at", models.DateTimeField()),
                ("call_id", models.UUIDField()),
                ("key_name", models.CharField(blank=True, max_length=100, verbose_name="API key")),
                ("user_id", models.CharField(blank=True, max_length=200)),
                ("project", models.CharField(blank=True, max_length=200)),
                ("document_id", models.CharField(blank=True, max_length=200)),
                ("capability", models.CharField(blank=True, max_length=200)),
                ("provider", models.CharField(blank=True, max_length=100)),
                ("model", models.CharField(blank=True, max_length=200)),
                ("input_tokens", models.BigIntegerField(default=0)),
                ("output_tokens", models.BigIntegerField(default=0)),
                ("cost_nano", models.BigIntegerField(default=0)),
                ("calls", models.SmallIntegerField(default=0)),
                ("is_eval", models.BooleanField(default=False, verbose_name="eval")),
                ("expires_at", models.DateTimeField()),
                (
                    "tenant",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "verbose_name": "reservation",
            },
        ),
        migrations.CreateModel(
            name="Budget",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "scope",
                    models.CharField(
                        choices=[
                            ("tenant", "Tenant"),
                            ("key", "Key"),
                            ("user", "User"),
                            ("project", "Project"),
                            ("document", "Document"),
                            ("capability", "Capability"),
                            ("evals", "Evals"),
                        ],
                        default="tenant",
                        max_length=20,
                    ),
                ),
                (
                    "subject",
                    models.CharField(
                        blank=True,
                        help_text="One key's name, user, project, document or capability. Empty: each of them separately.",
                        max_length=200,
                    ),
                ),
                (
                    "period",
                    models.CharField(
                        choices=[("day", "Day"), ("month", "Month"), ("total", "Total")],
                        default="month",
                        help_text="In UTC.",
                        max_length=10,
                    ),
                ),
                (
                    "max_usd",
                    apps.core.fields.DollarField(
                        blank=True,
                        decimal_places=8,
                        max_digits=15,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0)],
                        verbose_name="max USD",
                    ),
                ),
                ("max_tokens", models.PositiveBigIntegerField(blank=True, null=True)),
                ("max_requests", models.PositiveBigIntegerField(blank=True, null=True)),
                (
                    "is_hard",
                    models.BooleanField(
                        default=True, help_text="A soft budget only warns.", verbose_name="hard"
                    ),
                ),
                (
                    "warn_at_percent",
                    models.PositiveSmallIntegerField(
                        default=80,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(100),
                        ],
                        verbose_name="warn at %",
                    ),
                ),
                (
                    "tenant",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="budgets",
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "ordering": ["tenant", "id"],
                "constraints": [
                    models.UniqueConstraint(
                        fields=("tenant", "scope", "subject", "period"), name="one_budget_each"
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="Charge",
            fields=[
                ("id", models.UUIDField(primary_key=True, serialize=False)),
                ("created_at", models.DateTimeField()),
                ("call_id", models.UUIDField()),
                ("key_name", models.CharField(blank=True, max_length=100, verbose_name="API key")),
                ("user_id", models.CharField(blank=True, max_length=200)),
                ("project", models.CharField(blank=True, max_length=200)),
                ("document_id", models.CharField(blank=True, max_length=200)),
                ("capability", models.CharField(blank=True, max_length=200)),
                ("provider", models.CharField(blank=True, max_length=100)),
                ("model", models.CharField(blank=True, max_length=200)),
                ("input_tokens", models.BigIntegerField(default=0)),
                ("output_tokens", models.BigIntegerField(default=0)),
                ("cost_nano", models.BigIntegerField(default=0)),
                ("calls", models.SmallIntegerField(default=0)),
                ("is_eval", models.BooleanField(default=False, verbose_name="eval")),
                ("cached_tokens", models.BigIntegerField(default=0)),
                (
                    "estimated",
                    models.BooleanField(default=False, help_text="The provider's own count never arrived."),
                ),
                (
                    "tenant",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "verbose_name": "usage record",
                "indexes": [
                    models.Index(fields=["tenant", "created_at"], name="usage_charg_tenant__c440fc_idx")
                ],
            },
        ),
    ]
