import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models

import apps.core.fields


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("tenants", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Receipt",
            fields=[
                ("digest", models.CharField(max_length=64, primary_key=True, serialize=False)),
                ("key_id", models.BigIntegerField(null=True)),
                ("trace_id", models.CharField(max_length=32)),
                ("received_at", models.DateTimeField(db_index=True, default=django.utils.timezone.now)),
                ("calls", apps.core.fields.JSONTextField(default=dict)),
                ("data", apps.core.fields.JSONTextField(null=True)),
                (
                    "tenant",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="tenants.tenant"
                    ),
                ),
            ],
        ),
    ]
