import re

import django.core.validators
import django.db.models.deletion
import django.db.models.functions.comparison
from django.db import migrations, models

import apps.core.ids


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("tenants", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="SigningKey",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("kid", models.CharField(editable=False, max_length=64, unique=True, verbose_name="key id")),
                ("public_pem", models.TextField(editable=False)),
                ("private_pem_encrypted", models.TextField(blank=True, editable=False)),
                (
                    "kms_name",
                    models.CharField(
                        blank=True,
                        help_text="Empty: a key is made here and stored encrypted. The new key signs from now on.",
                        max_length=500,
                        validators=[
                            django.core.validators.RegexValidator(
                                "^projects/[\\w.:-]+/locations/[\\w-]+/keyRings/[\\w-]+/cryptoKeys/[\\w-]+/cryptoKeyVersions/\\d+\\Z",
                                "Give the full name: projects/…/locations/…/keyRings/…/cryptoKeys/…/cryptoKeyVersions/1.",
                            )
                        ],
                        verbose_name="Cloud KMS key version",
                    ),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="Manifest",
            fields=[
                (
                    "id",
                    models.UUIDField(
                        default=apps.core.ids.new_id, editable=False, primary_key=True, serialize=False
                    ),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("verifying", "Verifying"),
                            ("current", "Current"),
                            ("superseded", "Superseded"),
                            ("refused", "Refused"),
                        ],
                        default="verifying",
                        editable=False,
                        max_length=20,
                    ),
                ),
                ("actor", models.CharField(editable=False, max_length=200, verbose_name="submitted by")),
                ("error", models.TextField(blank=True, editable=False, verbose_name="why it was refused")),
                ("sequence", models.PositiveIntegerField(editable=False, null=True)),
                ("signed", models.TextField(blank=True, editable=False)),
                ("signature", models.TextField(blank=True, editable=False)),
                (
                    "tenant",
                    models.ForeignKey(
                        blank=True,
                        help_text="Empty: shared with every tenant.",
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        to="tenants.tenant",
                    ),
                ),
                (
                    "key",
                    models.ForeignKey(
                        editable=False,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        to="edge.signingkey",
                    ),
                ),
            ],
            options={
                "ordering": ["-created_at"],
            },
        ),
        migrations.CreateModel(
            name="Upload",
            fields=[
                (
                    "id",
                    models.UUIDField(
                        default=apps.core.ids.new_id, editable=False, primary_key=True, serialize=False
                    ),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("name", models.CharField(editable=False, max_length=200)),
                ("size", models.BigIntegerField(editable=False)),
                ("sha256", models.CharField(editable=False, max_length=64, verbose_name="SHA-256")),
                (
                    "tenant",
                    models.ForeignKey(
                        blank=True,
                        help_text="Empty: shared with every tenant.",
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "verbose_name": "model file",
                "ordering": ["-created_at"],
            },
        ),
        migrations.CreateModel(
            name="Entry",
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
                        max_length=200,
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
                    "version",
                    models.CharField(
                        max_length=100,
                        validators=[
                            django.core.validators.RegexValidator(
                                "^[!-~]+\\Z", "Use ASCII letters, digits and punctuation, with no spaces."
                            )
                        ],
                    ),
                ),
                ("url", models.CharField(blank=True, max_length=2000, verbose_name="or URL")),
                (
                    "sha256",
                    models.CharField(
                        blank=True,
                        help_text="Needed with a URL.",
                        max_length=64,
                        validators=[
                            django.core.validators.RegexValidator(
                                "^[0-9a-fA-F]{64}\\Z", "A SHA-256 is 64 hexadecimal digits."
                            )
                        ],
                        verbose_name="SHA-256",
                    ),
                ),
                (
                    "size",
                    models.PositiveBigIntegerField(
                        blank=True, help_text="In bytes. Checked if given.", null=True
                    ),
                ),
                (
                    "manifest",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="entries",
                        to="edge.manifest",
                    ),
                ),
                (
                    "upload",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="entries",
                        to="edge.upload",
                    ),
                ),
            ],
            options={
                "verbose_name": "file",
                "ordering": ["id"],
            },
        ),
        migrations.AddConstraint(
            model_name="manifest",
            constraint=models.UniqueConstraint(
                django.db.models.functions.comparison.Coalesce("tenant", 0),
                models.F("sequence"),
                name="manifest_sequence_once",
            ),
        ),
        migrations.AddConstraint(
            model_name="manifest",
            constraint=models.UniqueConstraint(
                django.db.models.functions.comparison.Coalesce("tenant", 0),
                condition=models.Q(("status", "current")),
                name="one_current_manifest",
            ),
        ),
    ]
