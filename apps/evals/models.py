from django.db import models

from apps.core.fields import JSONTextField
from apps.prompts.models import Prompt
from apps.tenants.models import Tenant


class Suite(models.Model):
    """Cases that a capability's prompt must pass before it goes live."""

    name = models.CharField(max_length=100)
    capability = models.CharField(max_length=100, help_text="Its key.")
    tenant = models.ForeignKey(
        Tenant,
        models.CASCADE,
        null=True,
        blank=True,
        help_text="Empty: shared, so it must hold no tenant's text.",
    )
    scorers = JSONTextField(
        default=list, blank=True, help_text="Empty: each case's own fields, or its rubric."
    )
    pass_rate = models.FloatField(default=0.9, help_text="The share of cases that must pass, from 0 to 1.")

    def __str__(self) -> str:
        return f"{self.name} for {self.tenant}" if self.tenant_id else self.name


class Case(models.Model):
    suite = models.ForeignKey(Suite, models.CASCADE, related_name="cases")
    name = models.CharField(max_length=200, blank=True)
    input = JSONTextField()
    expected = JSONTextField(null=True, blank=True)
    rubric = models.TextField(blank=True, help_text="What a judge should look for.")
    # An answer that a reviewer refused. Giving it again fails the case.
    refused = JSONTextField(null=True, blank=True)
    is_correction = models.BooleanField(
        default=False, help_text="From a reviewer. It must pass, whatever the rate."
    )
    call_id = models.UUIDField(null=True, blank=True, editable=False, db_index=True)  # where it came from

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return self.name or f"case {self.pk}"


class Run(models.Model):
    class Status(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        GREEN = "green"
        RED = "red"

    suite = models.ForeignKey(Suite, models.CASCADE, related_name="runs")
    prompt = models.ForeignKey(Prompt, models.CASCADE, related_name="eval_runs")
    status = models.CharField(max_length=10, choices=Status, default=Status.QUEUED)
    total = models.PositiveIntegerField(default=0)
    passed = models.PositiveIntegerField(default=0)
    created_at = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return f"{self.suite} on {self.prompt}"
