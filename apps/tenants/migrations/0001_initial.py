import django.core.validators
import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

import apps.core.fields
import apps.tenants.models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Tenant",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("slug", models.SlugField(max_length=64, unique=True)),
                ("name", models.CharField(blank=True, max_length=200)),
                (
                    "is_suspended",
                    models.BooleanField(
                        default=False, help_text="It can still read.", verbose_name="suspended"
                    ),
                ),
                (
                    "allowed_capabilities",
                    apps.core.fields.StringListField(
                        blank=True, default=list, help_text="Keys, with commas. Empty: all."
                    ),
                ),
                (
                    "redact_raw_calls",
                    models.BooleanField(default=False, help_text="On the OpenAI and Anthropic routes."),
                ),
                (
                    "record_raw_content",
                    models.BooleanField(default=False, help_text="Keep those calls' messages and answers."),
                ),
                (
                    "retention_days",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="How long calls are kept. Empty: for ever. 0: no content is stored once a call has ended.",
                        null=True,
                        validators=[django.core.validators.MaxValueValidator(36500)],
                    ),
                ),
                (
                    "branding",
                    apps.core.fields.JSONTextField(
                        blank=True,
                        default=dict,
                        help_text='For chat replies: {"name": …, "hide_vendor": true}.',
                    ),
                ),
                (
                    "requests_per_minute",
                    models.PositiveIntegerField(
                        blank=True, null=True, validators=[django.core.validators.MinValueValidator(1)]
                    ),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
            ],
            options={
                "ordering": ["slug"],
            },
        ),
        migrations.CreateModel(
            name="AuditEntry",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("actor", models.CharField(max_length=200)),
                ("action", models.CharField(max_length=100)),
                ("target", models.CharField(max_length=300)),
                ("details", apps.core.fields.JSONTextField(default=dict)),
                (
                    "tenant",
                    models.ForeignKey(
                        db_constraint=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "audit entries",
            },
        ),
        migrations.CreateModel(
            name="Membership",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "roles",
                    apps.core.fields.StringListField(
                        blank=True,
                        default=apps.tenants.models.default_roles,
                        help_text="With commas, such as reviewer, manager.",
                    ),
                ),
                (
                    "user",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="memberships",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "tenant",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="members",
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(fields=("tenant", "user"), name="one_membership_each")
                ],
            },
        ),
        migrations.CreateModel(
            name="Issuer",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.SlugField(max_length=64, unique=True)),
                ("is_active", models.BooleanField(default=True, verbose_name="active")),
                ("issuer", models.CharField(help_text="The iss claim, exactly.", max_length=500)),
                ("audience", models.CharField(help_text="The aud claim.", max_length=500)),
                (
                    "jwks_url",
                    models.CharField(
                        max_length=500,
                        validators=[django.core.validators.URLValidator(["https", "http"])],
                        verbose_name="JWKS URL",
                    ),
                ),
                (
                    "tenant_claim",
                    models.CharField(blank=True, help_text="It holds a tenant's slug.", max_length=200),
                ),
                ("user_claim", models.CharField(default="sub", max_length=200)),
                (
                    "roles_claim",
                    models.CharField(default="roles", help_text="Dots reach into objects.", max_length=200),
                ),
                (
                    "capabilities",
                    apps.core.fields.StringListField(
                        blank=True,
                        default=apps.tenants.models.default_capabilities,
                        help_text="Keys, with commas. Empty: none.",
                    ),
                ),
                (
                    "grants",
                    apps.core.fields.StringListField(
                        blank=True,
                        default=list,
                        help_text="Any of system_message, provider, prompt_key, tools, voice, video, raw.",
                    ),
                ),
                (
                    "role_scopes",
                    apps.core.fields.JSONTextField(
                        blank=True,
                        default=dict,
                        help_text='Beyond infer, which all get: {"support": ["read", "review"]}.',
                    ),
                ),
                (
                    "tenant",
                    models.ForeignKey(
                        blank=True,
                        help_text="For all of its users. Or name a claim.",
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "verbose_name": "JWT issuer",
                "ordering": ["name"],
                "constraints": [
                    models.UniqueConstraint(fields=("issuer", "audience"), name="one_issuer_per_audience")
                ],
            },
        ),
        migrations.CreateModel(
            name="ApiKey",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=100)),
                ("digest", models.CharField(editable=False, max_length=64, unique=True)),
                ("last_four", models.CharField(editable=False, max_length=4, verbose_name="ends in")),
                (
                    "scopes",
                    apps.core.fields.StringListField(blank=True, default=apps.tenants.models.default_scopes),
                ),
                ("is_active", models.BooleanField(default=True, verbose_name="active")),
                (
                    "user_id",
                    models.CharField(
                        blank=True,
                        help_text="Ties every call to this user.",
                        max_length=200,
                        verbose_name="user id",
                    ),
                ),
                (
                    "project",
                    models.CharField(
                        blank=True, help_text="Ties every call to this project.", max_length=200
                    ),
                ),
                (
                    "allowed_capabilities",
                    apps.core.fields.StringListField(
                        blank=True, default=list, help_text="Keys, with commas. Empty: all of the tenant's."
                    ),
                ),
                (
                    "allowed_models",
                    apps.core.fields.StringListField(
                        blank=True,
                        default=list,
                        help_text="Tiers, models or provider/model names. Empty: all.",
                    ),
                ),
                (
                    "requests_per_minute",
                    models.PositiveIntegerField(
                        blank=True, null=True, validators=[django.core.validators.MinValueValidator(1)]
                    ),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "tenant",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="api_keys",
                        to="tenants.tenant",
                    ),
                ),
            ],
            options={
                "verbose_name": "API key",
                "constraints": [
                    models.UniqueConstraint(fields=("tenant", "name"), name="api_key_name_per_tenant")
                ],
            },
        ),
    ]
