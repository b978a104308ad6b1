"""A tenant's `webhooks` in the config file. The list replaces the tenant's webhooks."""

from pydantic import field_validator

from apps.core import crypto
from apps.core.configfile import Changes, Secret, Spec
from apps.events import signing
from apps.events.models import Webhook
from apps.tenants.models import Tenant


class WebhookSpec(Spec):
    identity = ("url",)

    url: Secret | None = None
    secret: Secret | None = None
    events: list[str] | None = None
    is_active: bool | None = None

    @field_validator("secret")
    @classmethod
    def _usable(cls, secret: str | None) -> str | None:
        signing.check_secret(secret or "")
        return secret


def apply_webhooks(specs: list[WebhookSpec], changes: Changes, tenant: Tenant) -> None:
    kept = []
    for spec, place in changes.each("webhooks", specs):
        with place:
            kept.append(_apply_webhook(spec, changes, tenant).pk)
    changes.delete(tenant.webhooks.exclude(pk__in=kept))


def _apply_webhook(spec: WebhookSpec, changes: Changes, tenant: Tenant) -> Webhook:
    url = spec.url or ""
    webhook = tenant.webhooks.filter(url=url).first() or Webhook(tenant=tenant, url=url)
    values = spec.given(exclude=("url", "secret"))
    if spec.secret and not crypto.holds(webhook.secret_encrypted, spec.secret):
        values["secret_encrypted"] = crypto.encrypt(spec.secret)
    generated = webhook.set_secret() if url and not spec.secret and webhook.pk is None else ""
    changes.save(webhook, values)
    if generated:
        changes.new_secrets.append(f"Webhook secret {webhook}: {generated}")
    return webhook
