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
            name="ReviewChannels",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "email",
                    models.BooleanField(
                        default=True, help_text="To members who have an address.", verbose_name="send e-mail"
                    ),
                ),
                ("slack_url_encrypted", models.TextField(blank=True, editable=False)),
                (
                    "tenant",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="review_channels",
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "verbose_name": "review notifications",
                "verbose_name_plural": "review notifications",
            },
        ),
        migrations.CreateModel(
            name="Gate",
            fields=[
                ("id", models.UUIDField(primary_key=True, serialize=False)),
                ("created_at", models.DateTimeField(help_text="When its call was made.")),
                (
                    "kind",
                    models.CharField(
                        choices=[("review", "Review"), ("safeguarding", "Safeguarding")],
                        default="review",
                        max_length=20,
                    ),
                ),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("open", "Open"),
                            ("accepted", "Accepted"),
                            ("modified", "Modified"),
                            ("rejected", "Rejected"),
                            ("superseded", "Superseded"),
                        ],
                        default="open",
                        max_length=20,
                    ),
                ),
                ("version", models.PositiveIntegerField(default=1)),
                ("call_id", models.UUIDField(db_index=True)),
                ("capability", models.CharField(max_length=200)),
                ("description", models.CharField(blank=True, max_length=500)),
                ("trace_id", models.CharField(blank=True, max_length=200)),
                ("user_id", models.CharField(blank=True, max_length=200)),
                ("lead_id", models.CharField(blank=True, max_length=200)),
                ("conversation_id", models.CharField(blank=True, max_length=200)),
                ("input", apps.core.fields.JSONTextField(null=True)),
                ("draft", apps.core.fields.JSONTextField(null=True)),
                ("output_schema", apps.core.fields.JSONTextField(null=True)),
                ("findings", apps.core.fields.JSONTextField(default=list)),
                ("reasons", apps.core.fields.JSONTextField(default=list)),
                ("cache_key", models.CharField(blank=True, db_index=True, max_length=300)),
                ("roles", apps.core.fields.StringListField(blank=True, default=list)),
                ("due_at", models.DateTimeField(null=True)),
                (
                    "on_timeout",
                    models.CharField(
                        choices=[
                            ("open", "Open"),
                            ("accepted", "Accepted"),
                            ("modified", "Modified"),
                            ("rejected", "Rejected"),
                            ("superseded", "Superseded"),
                        ],
                        default="rejected",
                        max_length=20,
                    ),
                ),
                ("notified_at", models.DateTimeField(null=True)),
                ("opened_by", models.CharField(blank=True, max_length=200)),
                ("opened_at", models.DateTimeField(null=True)),
                ("output", apps.core.fields.JSONTextField(null=True)),
                ("justification", models.TextField(blank=True)),
                ("reviewer", models.CharField(blank=True, max_length=200)),
                ("auto", models.BooleanField(default=False, verbose_name="decided automatically")),
                ("decided_at", models.DateTimeField(null=True)),
                (
                    "tenant",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="gates", to="tenants.tenant"
                    ),
                ),
            ],
            options={
                "indexes": [
                    models.Index(fields=["tenant", "id"], name="hitl_gate_tenant__920514_idx"),
                    models.Index(
                        condition=models.Q(("status", "open")),
                        fields=["tenant", "conversation_id"],
                        name="open_gates",
                    ),
                ],
            },
        ),
        migrations.CreateModel(
            name="ReviewOverride",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("capability", models.CharField(help_text="Its key.", max_length=100)),
                (
                    "rule",
                    apps.core.fields.JSONTextField(
                        help_text='Such as {"always": true}, or {"enabled": false} for no review.'
                    ),
                ),
                (
                    "tenant",
                    models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, to="tenants.tenant"),
                ),
            ],
            options={
                "verbose_name": "tenant review rule",
                "constraints": [
                    models.UniqueConstraint(fields=("tenant", "capability"), name="one_override_each")
                ],
            },
        ),
    ]
