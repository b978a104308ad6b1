import re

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
            name="Corpus",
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
                    "embedding_model",
                    models.CharField(
                        default="local-embeddings/Xenova/all-MiniLM-L6-v2",
                        help_text="As provider/model. Changing it embeds every chunk again, in the background.",
                        max_length=300,
                    ),
                ),
                (
                    "chunk_strategy",
                    models.CharField(
                        choices=[("structure", "Structure"), ("tokens", "Tokens")],
                        default="structure",
                        max_length=20,
                    ),
                ),
                (
                    "chunk_size",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="In tokens. Empty suits the model.",
                        null=True,
                        validators=[django.core.validators.MinValueValidator(16)],
                    ),
                ),
                ("chunk_overlap", models.PositiveIntegerField(blank=True, help_text="In tokens.", null=True)),
                ("serving_model", models.CharField(editable=False, max_length=300)),
                ("version", models.PositiveBigIntegerField(default=0, editable=False)),
                (
                    "chunk_count",
                    models.PositiveIntegerField(default=0, editable=False, verbose_name="chunks"),
                ),
                ("indexed_count", models.PositiveIntegerField(default=0, editable=False)),
                ("error", models.TextField(blank=True, editable=False)),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "tenant",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="corpora",
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "corpora",
            },
        ),
        migrations.CreateModel(
            name="Document",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("external_id", models.CharField(max_length=200, verbose_name="id")),
                ("source", models.CharField(max_length=255)),
                ("namespace", models.CharField(blank=True, max_length=200)),
                ("language", models.CharField(blank=True, max_length=35)),
                ("metadata", apps.core.fields.JSONTextField(blank=True, default=dict)),
                ("user_id", models.CharField(blank=True, db_index=True, max_length=200)),
                ("lead_id", models.CharField(blank=True, db_index=True, max_length=200)),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("queued", "Queued"),
                            ("processing", "Processing"),
                            ("ready", "Ready"),
                            ("failed", "Failed"),
                        ],
                        default="queued",
                        max_length=20,
                    ),
                ),
                ("progress", models.PositiveSmallIntegerField(default=0, help_text="Percent.")),
                ("error", models.TextField(blank=True)),
                ("chunk_count", models.PositiveIntegerField(default=0, verbose_name="chunks")),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("updated_at", models.DateTimeField(auto_now=True)),
                (
                    "corpus",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="documents", to="rag.corpus"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Chunk",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("digest", models.CharField(max_length=32)),
                ("model", models.CharField(max_length=300)),
                ("is_live", models.BooleanField(default=False)),
                ("position", models.PositiveIntegerField()),
                ("page", models.PositiveIntegerField(null=True)),
                ("heading", models.TextField(blank=True)),
                ("text", models.TextField()),
                ("vector", models.BinaryField()),
                (
                    "corpus",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="chunks",
                        to="rag.corpus",
                    ),
                ),
                (
                    "document",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="chunks",
                        to="rag.document",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Label",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("digest", models.CharField(db_index=True, max_length=32)),
                (
                    "document",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="labels", to="rag.document"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Upload",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("data", models.BinaryField()),
                ("filename", models.CharField(blank=True, max_length=255)),
                ("description", apps.core.fields.JSONTextField()),
                ("key_id", models.BigIntegerField(null=True)),
                (
                    "document",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE, related_name="upload", to="rag.document"
                    ),
                ),
            ],
        ),
        migrations.AddConstraint(
            model_name="corpus",
            constraint=models.UniqueConstraint(fields=("tenant", "key"), name="one_corpus_per_key"),
        ),
        migrations.AddConstraint(
            model_name="document",
            constraint=models.UniqueConstraint(fields=("corpus", "external_id"), name="one_document_per_id"),
        ),
        migrations.AddIndex(
            model_name="chunk",
            index=models.Index(
                fields=["corpus", "model", "is_live", "document"], name="rag_chunk_corpus__96f49f_idx"
            ),
        ),
        migrations.AddConstraint(
            model_name="chunk",
            constraint=models.UniqueConstraint(
                fields=("document", "digest", "model"), name="one_vector_per_model"
            ),
        ),
    ]
