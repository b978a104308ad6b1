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
            name="Shipped",
            fields=[
                ("key", models.CharField(max_length=100, primary_key=True, serialize=False)),
                ("spec", apps.core.fields.JSONTextField()),
            ],
        ),
        migrations.CreateModel(
            name="OptOut",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("lead_id", models.CharField(blank=True, max_length=200)),
                ("conversation_id", models.CharField(blank=True, max_length=200)),
                ("created_at", models.DateTimeField()),
                (
                    "tenant",
                    models.ForeignKey(
                        db_index=False, on_delete=django.db.models.deletion.CASCADE, to="tenants.tenant"
                    ),
                ),
            ],
            options={
                "verbose_name": "SMS opt-out",
                "indexes": [
                    models.Index(fields=["tenant", "conversation_id"], name="packs_optou_tenant__05f4d5_idx")
                ],
                "constraints": [
                    models.UniqueConstraint(
                        fields=("tenant", "lead_id", "conversation_id"), name="opt_out_once"
                    )
                ],
            },
        ),
    ]
