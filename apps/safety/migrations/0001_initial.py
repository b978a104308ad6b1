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
            name="ModerationRule",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "name",
                    models.CharField(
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
                (
                    "category",
                    models.CharField(
                        help_text="What the caller is told, such as 'harassment'.", max_length=100
                    ),
                ),
                (
                    "applies_to",
                    models.CharField(
                        choices=[("input", "Input"), ("output", "Output"), ("both", "Both")],
                        default="both",
                        max_length=10,
                    ),
                ),
                (
                    "words",
                    apps.core.fields.StringListField(
                        blank=True,
                        default=list,
                        help_text="Whole words or phrases, with commas. Case does not matter.",
                    ),
                ),
                (
                    "pattern",
                    models.CharField(
                        blank=True,
                        help_text="Or a Python regular expression. Case does not matter.",
                        max_length=1000,
                    ),
                ),
                ("is_active", models.BooleanField(default=True)),
                (
                    "tenant",
                    models.ForeignKey(
                        blank=True,
                        help_text="Empty: every tenant.",
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(
                        django.db.models.functions.comparison.Coalesce("tenant", 0),
                        models.F("name"),
                        name="one_moderation_rule_per_name",
                        violation_error_message="It has a rule of this name already.",
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="Moderator",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "classifier",
                    models.CharField(
                        blank=True,
                        help_text="A capability's key, such as 'moderation'. 'none' turns the default off.",
                        max_length=100,
                    ),
                ),
                (
                    "applies_to",
                    models.CharField(
                        blank=True,
                        choices=[("input", "Input"), ("output", "Output"), ("both", "Both")],
                        help_text="By default, both.",
                        max_length=10,
                    ),
                ),
                (
                    "tenant",
                    models.OneToOneField(
                        blank=True,
                        help_text="Empty: the default for every tenant.",
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(
                        django.db.models.functions.comparison.Coalesce("tenant", 0),
                        name="one_moderator_each",
                        violation_error_message="It has a moderator already.",
                    )
                ],
            },
        ),
    ]
