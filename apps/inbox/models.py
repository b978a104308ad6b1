from django.db import models
from django.utils import timezone

from apps.core.fields import JSONTextField
from apps.tenants.models import Tenant


class Receipt(models.Model):
    """An incoming event that was accepted. Its primary key is what drops a repeat."""

    digest = models.CharField(max_length=64, primary_key=True)  # of the tenant, source and id
    tenant = models.ForeignKey(Tenant, models.CASCADE, related_name="+")
    key_id = models.BigIntegerField(null=True)
    trace_id = models.CharField(max_length=32)
    received_at = models.DateTimeField(default=timezone.now, db_index=True)
    calls = JSONTextField(default=dict)  # by capability: the call's id, or None until it is queued
    data = JSONTextField(null=True)  # kept only until every call is queued

    def __str__(self) -> str:
        return self.digest
