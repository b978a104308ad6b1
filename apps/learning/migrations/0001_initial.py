import django.db.models.deletion
from django.db import migrations, models

import apps.core.fields


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("evals", "0001_initial"),
        ("prompts", "0001_initial"),
        ("tenants", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Correction",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("capability", models.CharField(max_length=200)),
                ("call_id", models.UUIDField(db_index=True)),
                (
                    "status",
                    models.CharField(
                        choices=[("new", "New"), ("adopted", "Adopted"), ("dismissed", "Dismissed")],
                        default="new",
                        max_length=10,
                    ),
                ),
                ("input", apps.core.fields.JSONTextField()),
                ("draft", apps.core.fields.JSONTextField(null=True)),
                ("edit", apps.core.fields.JSONTextField(null=True)),
                ("reason", models.TextField(blank=True)),
                (
                    "case",
                    models.OneToOneField(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="evals.case",
                    ),
                ),
                (
                    "tenant",
                    models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, to="tenants.tenant"),
                ),
            ],
        ),
        migrations.CreateModel(
            name="ExampleSource",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("call_id", models.UUIDField(db_index=True)),
                ("digest", models.CharField(max_length=64)),
                (
                    "tenant",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="tenants.tenant"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Suggestion",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("examples_added", models.PositiveIntegerField()),
                (
                    "current",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="prompts.prompt"
                    ),
                ),
                ("current_runs", models.ManyToManyField(related_name="+", to="evals.run")),
                (
                    "draft",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="prompts.prompt"
                    ),
                ),
                ("draft_runs", models.ManyToManyField(related_name="+", to="evals.run")),
            ],
            options={
                "verbose_name": "suggested version",
            },
        ),
    ]
