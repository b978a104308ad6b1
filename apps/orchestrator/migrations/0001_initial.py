import re

import django.core.validators
import django.db.models.deletion
import django.db.models.functions.comparison
from django.db import migrations, models

import apps.core.fields
import apps.orchestrator.models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("tenants", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Call",
            fields=[
                ("id", models.UUIDField(primary_key=True, serialize=False)),
                ("created_at", models.DateTimeField()),
                ("key_name", models.CharField(blank=True, max_length=100, verbose_name="API key")),
                ("capability", models.CharField(max_length=200)),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("queued", "Queued"),
                            ("pending_review", "Pending Review"),
                            ("completed", "Completed"),
                            ("rejected", "Rejected"),
                            ("failed", "Failed"),
                        ],
                        max_length=20,
                    ),
                ),
                ("trace_id", models.CharField(db_index=True, max_length=200)),
                ("user_id", models.CharField(blank=True, max_length=200)),
                ("lead_id", models.CharField(blank=True, max_length=200)),
                ("conversation_id", models.CharField(blank=True, max_length=200)),
                ("document_id", models.CharField(blank=True, max_length=200)),
                ("project", models.CharField(blank=True, max_length=200)),
                ("channel", models.CharField(blank=True, max_length=200)),
                ("input", apps.core.fields.JSONTextField(null=True)),
                ("output", apps.core.fields.JSONTextField(null=True)),
                ("error", apps.core.fields.JSONTextField(null=True)),
                ("input_hash", models.CharField(blank=True, max_length=64)),
                ("output_hash", models.CharField(blank=True, max_length=64)),
                ("prompt_key", models.CharField(blank=True, max_length=100)),
                ("prompt_version", models.PositiveIntegerField(null=True)),
                ("prompt_id", models.BigIntegerField(null=True)),
                ("failed_prompt_id", models.BigIntegerField(null=True)),
                ("is_trial", models.BooleanField(default=False)),
                ("provider", models.CharField(blank=True, max_length=100)),
                ("model", models.CharField(blank=True, max_length=200)),
                ("attempts", apps.core.fields.JSONTextField(default=list)),
                ("attempt_count", models.PositiveSmallIntegerField(default=0)),
                ("prompt_passed", models.BooleanField(null=True)),
                ("score", models.SmallIntegerField(null=True)),
                ("findings", apps.core.fields.JSONTextField(default=list)),
                ("degraded_reason", models.TextField(blank=True)),
                ("cached", models.BooleanField(default=False)),
                ("similarity", models.FloatField(null=True)),
                ("history_summary", apps.core.fields.JSONTextField(null=True)),
                ("gate_id", models.UUIDField(null=True)),
                ("input_tokens", models.BigIntegerField(default=0)),
                ("output_tokens", models.BigIntegerField(default=0)),
                ("cost_nano", models.BigIntegerField(default=0)),
                ("latency_ms", models.PositiveIntegerField(default=0)),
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
        ),
        migrations.CreateModel(
            name="Capability",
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
                        max_length=100,
                        unique=True,
                        validators=[
                            django.core.validators.RegexValidator(
                                "^[A-Za-z0-9][\\w.-]*\\Z",
                                "Use letters, digits, dots, dashes and underscores.",
                                flags=re.RegexFlag["ASCII"],
                            )
                        ],
                    ),
                ),
                ("description", models.CharField(blank=True, max_length=500)),
                ("is_active", models.BooleanField(default=True, verbose_name="active")),
                (
                    "route",
                    apps.core.fields.StringListField(
                        blank=True,
                        default=apps.orchestrator.models.default_route,
                        help_text="Tiers or provider/model names, with commas, tried in order.",
                    ),
                ),
                (
                    "prefer_kinds",
                    apps.core.fields.StringListField(
                        blank=True,
                        default=list,
                        help_text="Within a tier, providers of these kinds come first.",
                    ),
                ),
                (
                    "upgrade_to",
                    models.CharField(
                        blank=True, help_text="Tried after two invalid answers.", max_length=300
                    ),
                ),
                (
                    "large_from_characters",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="A prompt this long goes straight to the upgrade, or to the large tier.",
                        null=True,
                    ),
                ),
                (
                    "specialization",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("general", "General"),
                            ("reasoning", "Reasoning"),
                            ("creative", "Creative"),
                            ("research", "Research"),
                        ],
                        max_length=20,
                    ),
                ),
                (
                    "cache_ttl_seconds",
                    models.PositiveIntegerField(
                        default=0, help_text="0: no cache.", verbose_name="cache lifetime, seconds"
                    ),
                ),
                (
                    "semantic_cache_threshold",
                    models.FloatField(
                        blank=True,
                        help_text="Reuse the cached answer to a text at least this similar. Empty: exact matches only.",
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(0.5),
                            django.core.validators.MaxValueValidator(1),
                        ],
                    ),
                ),
                (
                    "summarise_history",
                    models.BooleanField(
                        default=False,
                        help_text="Summarise the oldest turns when the history does not fit the first model.",
                    ),
                ),
                (
                    "consensus",
                    apps.core.fields.JSONTextField(
                        blank=True,
                        help_text='A second model must agree: {} or {"fields": ["queue"]}.',
                        null=True,
                    ),
                ),
                (
                    "quality_routes",
                    apps.core.fields.JSONTextField(
                        blank=True,
                        help_text='Lets a request choose its quality: {} or {"best": ["large"]}.',
                        null=True,
                    ),
                ),
                (
                    "timeout_seconds",
                    models.FloatField(
                        blank=True,
                        help_text="For all attempts together.",
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0.001)],
                    ),
                ),
                (
                    "input_schema",
                    apps.core.fields.JSONTextField(blank=True, help_text="A JSON Schema.", null=True),
                ),
                (
                    "output_schema",
                    apps.core.fields.JSONTextField(
                        blank=True, help_text="A JSON Schema. Empty: plain text.", null=True
                    ),
                ),
                (
                    "validators",
                    apps.core.fields.JSONTextField(
                        blank=True,
                        default=list,
                        help_text='For example [{"kind": "length", "field": "summary", "max": 200}].',
                    ),
                ),
                (
                    "pass_score",
                    models.PositiveSmallIntegerField(
                        default=60, validators=[django.core.validators.MaxValueValidator(100)]
                    ),
                ),
                (
                    "retry_on_previous_version",
                    models.BooleanField(
                        default=False,
                        help_text="When no answer passes, try once more with the prompt's previous version.",
                    ),
                ),
                (
                    "rules",
                    apps.core.fields.StringListField(
                        blank=True,
                        default=list,
                        help_text="Registered rules that may answer before any model.",
                    ),
                ),
                (
                    "derive",
                    apps.core.fields.StringListField(
                        blank=True,
                        default=list,
                        help_text="Registered functions that add computed fields to the answer.",
                    ),
                ),
                (
                    "redact",
                    models.BooleanField(
                        default=True, help_text="Hide personal data from the model, and put it back after."
                    ),
                ),
                (
                    "on_moderator_outage",
                    models.CharField(
                        choices=[("pass", "Pass"), ("block", "Block")], default="pass", max_length=10
                    ),
                ),
                (
                    "review",
                    apps.core.fields.JSONTextField(
                        blank=True,
                        help_text='When a person must decide, such as {"below_confidence": 0.7}.',
                        null=True,
                    ),
                ),
                (
                    "triggered_by",
                    apps.core.fields.StringListField(
                        blank=True,
                        default=list,
                        help_text="Types of incoming event that run it, with commas.",
                    ),
                ),
                (
                    "event",
                    models.CharField(
                        blank=True, help_text="The type of event that its answer goes out as.", max_length=100
                    ),
                ),
                (
                    "fallback_output",
                    apps.core.fields.JSONTextField(
                        blank=True, help_text="Returned when no model can answer.", null=True
                    ),
                ),
                (
                    "corpus",
                    models.CharField(
                        blank=True,
                        help_text="The key of a corpus of the caller's tenant, to search first.",
                        max_length=100,
                    ),
                ),
                (
                    "corpus_field",
                    models.CharField(
                        blank=True,
                        help_text="An input field in which the caller may name the corpus.",
                        max_length=100,
                    ),
                ),
                (
                    "query_field",
                    models.CharField(
                        blank=True,
                        help_text="The input field to search for. Empty: the whole input.",
                        max_length=100,
                    ),
                ),
                (
                    "top_k",
                    models.PositiveSmallIntegerField(
                        default=5,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(50),
                        ],
                        verbose_name="most passages",
                    ),
                ),
                (
                    "min_relevance",
                    models.FloatField(
                        blank=True,
                        help_text="Less similar passages are left out. Empty: SLUICEGATE_MIN_RELEVANCE.",
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(-1),
                            django.core.validators.MaxValueValidator(1),
                        ],
                    ),
                ),
                (
                    "no_passages_output",
                    apps.core.fields.JSONTextField(
                        blank=True,
                        help_text="Returned, with no model asked, when no passage is relevant.",
                        null=True,
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "capabilities",
                "ordering": ["key"],
            },
        ),
        migrations.CreateModel(
            name="IdempotencyKey",
            fields=[
                ("id", models.CharField(max_length=64, primary_key=True, serialize=False)),
                ("fingerprint", models.CharField(max_length=64)),
                ("call_id", models.UUIDField(db_index=True)),
                ("created_at", models.DateTimeField(db_index=True)),
                ("expires_at", models.DateTimeField(null=True)),
                ("record", apps.core.fields.JSONTextField(null=True)),
            ],
        ),
        migrations.CreateModel(
            name="Batch",
            fields=[
                ("id", models.UUIDField(primary_key=True, serialize=False)),
                ("created_at", models.DateTimeField()),
                ("ended_at", models.DateTimeField(null=True)),
                ("key_name", models.CharField(blank=True, max_length=100)),
                ("user_id", models.CharField(blank=True, max_length=200)),
                ("project", models.CharField(blank=True, max_length=200)),
                ("capability", models.CharField(max_length=200)),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("running", "Running"),
                            ("cancelling", "Cancelling"),
                            ("completed", "Completed"),
                            ("cancelled", "Cancelled"),
                        ],
                        default="running",
                        max_length=20,
                    ),
                ),
                ("warm_cache", models.BooleanField(default=False)),
                ("total", models.PositiveIntegerField()),
                ("position", models.PositiveIntegerField(default=0)),
                (
                    "tenant",
                    models.ForeignKey(
                        db_constraint=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="tenants.tenant",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="SemanticEntry",
            fields=[
                ("cache_key", models.CharField(max_length=300, primary_key=True, serialize=False)),
                ("capability", models.CharField(max_length=200)),
                ("user_id", models.CharField(blank=True, max_length=200)),
                ("scope", models.CharField(db_index=True, max_length=64)),
                ("vector", models.BinaryField()),
                ("expires_at", models.DateTimeField()),
                (
                    "tenant",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="tenants.tenant",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="BatchItem",
            fields=[
                (
                    "call",
                    models.OneToOneField(
                        db_constraint=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        primary_key=True,
                        related_name="batch_item",
                        serialize=False,
                        to="orchestrator.call",
                    ),
                ),
                ("position", models.PositiveIntegerField()),
                ("custom_id", models.CharField(blank=True, max_length=200)),
                ("user_id", models.CharField(blank=True, max_length=200)),
                ("is_cancelled", models.BooleanField(default=False)),
                (
                    "batch",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="items",
                        to="orchestrator.batch",
                    ),
                ),
            ],
        ),
        migrations.AddIndex(
            model_name="call",
            index=models.Index(fields=["tenant", "id"], name="orchestrato_tenant__09290a_idx"),
        ),
        migrations.AddIndex(
            model_name="call",
            index=models.Index(
                django.db.models.functions.comparison.Coalesce("failed_prompt_id", "prompt_id"),
                models.F("created_at"),
                condition=models.Q(("prompt_passed__isnull", False)),
                name="calls_by_prompt",
            ),
        ),
        migrations.AddIndex(
            model_name="semanticentry",
            index=models.Index(
                fields=["tenant", "capability", "expires_at"], name="orchestrato_tenant__2050b4_idx"
            ),
        ),
        migrations.AddIndex(
            model_name="batchitem",
            index=models.Index(fields=["batch", "position"], name="orchestrato_batch_i_21c4c5_idx"),
        ),
    ]
