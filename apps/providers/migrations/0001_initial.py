import django.core.validators
import django.db.models.deletion
import django.db.models.functions.comparison
from django.db import migrations, models

import apps.core.fields
import apps.providers.models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("tenants", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Alias",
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
                        help_text="A model name that clients already use.", max_length=200, unique=True
                    ),
                ),
                (
                    "route",
                    apps.core.fields.StringListField(
                        blank=True, default=list, help_text="Tiers or provider/model names, with commas."
                    ),
                ),
                (
                    "weights",
                    apps.core.fields.JSONTextField(
                        blank=True,
                        default=list,
                        help_text="Optional: how often each goes first, such as [90, 10].",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "aliases",
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="Health",
            fields=[
                ("name", models.CharField(max_length=301, primary_key=True, serialize=False)),
                ("failures", models.PositiveIntegerField(default=0, verbose_name="failures in a row")),
                ("successes", models.PositiveIntegerField(default=0)),
                ("until", models.DateTimeField(null=True, verbose_name="set aside until")),
                ("fault", models.CharField(max_length=30)),
                ("detail", models.TextField()),
            ],
            options={
                "verbose_name": "breaker",
            },
        ),
        migrations.CreateModel(
            name="Provider",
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
                        unique=True,
                        validators=[
                            django.core.validators.RegexValidator(
                                "^[A-Za-z0-9][A-Za-z0-9 ._()-]*(?<! )\\Z",
                                "Use letters, digits, spaces, dots, dashes and underscores.",
                            )
                        ],
                    ),
                ),
                ("kind", models.CharField(choices=apps.providers.models.kind_choices, max_length=30)),
                ("description", models.TextField(blank=True)),
                (
                    "api_endpoint",
                    models.CharField(
                        blank=True,
                        help_text="Leave empty for the vendor's usual address.",
                        max_length=500,
                        verbose_name="API endpoint",
                    ),
                ),
                ("api_key_encrypted", models.TextField(blank=True, db_column="api_key", editable=False)),
                (
                    "provider_type",
                    models.CharField(
                        choices=[
                            ("text", "Text"),
                            ("voice", "Voice"),
                            ("video", "Video"),
                            ("multimodal", "Multimodal"),
                        ],
                        default="text",
                        max_length=20,
                    ),
                ),
                (
                    "specialization",
                    models.CharField(
                        choices=[
                            ("general", "General"),
                            ("reasoning", "Reasoning"),
                            ("creative", "Creative"),
                            ("research", "Research"),
                        ],
                        default="general",
                        max_length=20,
                    ),
                ),
                ("is_active", models.BooleanField(default=True, verbose_name="active")),
                (
                    "is_recommended",
                    models.BooleanField(
                        default=False, help_text="Tried first within a tier.", verbose_name="recommended"
                    ),
                ),
                (
                    "is_local",
                    models.BooleanField(
                        default=False,
                        help_text="It counts for local_only. Ollama and the built-in model always do.",
                        verbose_name="runs locally",
                    ),
                ),
                (
                    "region",
                    models.CharField(
                        blank=True, help_text="Where it processes data, such as eu.", max_length=50
                    ),
                ),
                (
                    "cost_per_request",
                    apps.core.fields.DollarField(
                        blank=True,
                        decimal_places=8,
                        help_text="USD for each billed call, on top of any token prices.",
                        max_digits=15,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0)],
                    ),
                ),
                (
                    "configuration",
                    apps.core.fields.JSONTextField(
                        blank=True,
                        default=dict,
                        help_text="Options for the adapter, as JSON. Not encrypted: no secrets here.",
                    ),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("updated_at", models.DateTimeField(auto_now=True)),
            ],
            options={
                "db_table": "ai_providers",
                "ordering": ["-is_recommended", "id"],
            },
        ),
        migrations.CreateModel(
            name="Model",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(help_text="As the provider spells it.", max_length=200)),
                (
                    "tier",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("small", "Small"),
                            ("large", "Large"),
                            ("search", "Search"),
                            ("vision", "Vision"),
                            ("embedding", "Embedding"),
                            ("speech", "Speech"),
                            ("transcription", "Transcription"),
                            ("video", "Video"),
                        ],
                        default="small",
                        help_text="Empty: used only by name.",
                        max_length=20,
                    ),
                ),
                ("is_active", models.BooleanField(default=True, verbose_name="active")),
                (
                    "input_usd_per_mtok",
                    apps.core.fields.DollarField(
                        blank=True,
                        decimal_places=8,
                        help_text="Empty: the list price. 0: free.",
                        max_digits=15,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0)],
                        verbose_name="input, USD per million",
                    ),
                ),
                (
                    "output_usd_per_mtok",
                    apps.core.fields.DollarField(
                        blank=True,
                        decimal_places=8,
                        max_digits=15,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0)],
                        verbose_name="output, USD per million",
                    ),
                ),
                (
                    "cached_input_usd_per_mtok",
                    apps.core.fields.DollarField(
                        blank=True,
                        decimal_places=8,
                        max_digits=15,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0)],
                        verbose_name="cached input, USD per million",
                    ),
                ),
                (
                    "cache_write_usd_per_mtok",
                    apps.core.fields.DollarField(
                        blank=True,
                        decimal_places=8,
                        max_digits=15,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0)],
                        verbose_name="cache writes, USD per million",
                    ),
                ),
                (
                    "usd_per_mchar",
                    apps.core.fields.DollarField(
                        blank=True,
                        decimal_places=8,
                        help_text="For speech.",
                        max_digits=15,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0)],
                        verbose_name="USD per million characters",
                    ),
                ),
                (
                    "usd_per_minute",
                    apps.core.fields.DollarField(
                        blank=True,
                        decimal_places=8,
                        help_text="For transcription, speech or video.",
                        max_digits=15,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0)],
                        verbose_name="USD per minute",
                    ),
                ),
                (
                    "max_characters",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="Of speech in one request.",
                        null=True,
                        validators=[django.core.validators.MinValueValidator(1)],
                    ),
                ),
                (
                    "context_tokens",
                    models.PositiveIntegerField(
                        blank=True, null=True, validators=[django.core.validators.MinValueValidator(1)]
                    ),
                ),
                (
                    "max_output_tokens",
                    models.PositiveIntegerField(
                        blank=True, null=True, validators=[django.core.validators.MinValueValidator(1)]
                    ),
                ),
                (
                    "retires_on",
                    models.DateField(
                        blank=True, help_text="When the provider will switch it off.", null=True
                    ),
                ),
                (
                    "quirks",
                    apps.core.fields.JSONTextField(
                        blank=True, default=dict, help_text='For example {"drop": ["temperature"]}.'
                    ),
                ),
                (
                    "provider",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="models",
                        to="providers.provider",
                    ),
                ),
            ],
            options={
                "db_table": "ai_models",
                "ordering": ["id"],
                "constraints": [
                    models.UniqueConstraint(fields=("provider", "name"), name="model_name_per_provider")
                ],
            },
        ),
        migrations.CreateModel(
            name="ProviderPolicy",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "managed_provider",
                    models.CharField(
                        blank=True, help_text="Serves whatever a call asks for.", max_length=100
                    ),
                ),
                (
                    "default_provider",
                    models.CharField(
                        blank=True,
                        help_text="First within each tier. 'auto': local providers first.",
                        max_length=100,
                    ),
                ),
                (
                    "allow_override",
                    models.BooleanField(
                        blank=True,
                        help_text="Whether a request may name its provider. By default it may.",
                        null=True,
                    ),
                ),
                (
                    "allow_fallback",
                    models.BooleanField(
                        blank=True,
                        help_text="Whether others may stand in. By default, not for a managed provider.",
                        null=True,
                    ),
                ),
                (
                    "allowed_providers",
                    apps.core.fields.StringListField(
                        blank=True, default=list, help_text="Names, with commas. Empty: all."
                    ),
                ),
                ("local_only", models.BooleanField(blank=True, null=True)),
                (
                    "region",
                    models.CharField(
                        blank=True, help_text="Only providers in it, and local ones.", max_length=50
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
                "verbose_name_plural": "provider policies",
                "constraints": [
                    models.UniqueConstraint(
                        django.db.models.functions.comparison.Coalesce("tenant", 0),
                        name="one_policy_each",
                        violation_error_message="It has a policy already.",
                    )
                ],
            },
        ),
    ]
