from django.db import models

from apps.tenants.models import Tenant


class ReviewChannels(models.Model):
    """How a tenant's reviewers hear that something waits. A tenant without a row gets e-mail only."""

    tenant = models.OneToOneField(Tenant, models.CASCADE, related_name="review_channels")
    email = models.BooleanField("send e-mail", default=True, help_text="To members who have an address.")
    slack_url_encrypted = models.TextField(blank=True, editable=False)

    class Meta:
        verbose_name = "review notifications"
        verbose_name_plural = "review notifications"

    def __str__(self) -> str:
        return f"for {self.tenant}"
