from django.db import migrations, models

import apps.core.fields


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Shipped",
            fields=[
                ("key", models.CharField(max_length=100, primary_key=True, serialize=False)),
                ("spec", apps.core.fields.JSONTextField()),
            ],
        ),
    ]
