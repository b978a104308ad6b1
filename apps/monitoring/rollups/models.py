from django.db import models

from apps.core.fields import JSONTextField
from apps.tenants.models import Tenant


class Day(models.Model):
    """One day of one tenant, capability and model. `Totals` says what each count is."""

    id = models.CharField(max_length=32, primary_key=True)  # a hash of the next five
    day = models.DateField(db_index=True)
    tenant = models.ForeignKey(Tenant, models.CASCADE, db_index=False, db_constraint=False, related_name="+")
    capability = models.CharField(max_length=200)
    provider = models.CharField(max_length=100)
    model = models.CharField(max_length=200)

    calls = models.BigIntegerField()
    waiting = models.BigIntegerField()
    failed = models.BigIntegerField()
    rejected = models.BigIntegerField()
    cached = models.BigIntegerField()
    degraded = models.BigIntegerField()
    cache_hits = models.BigIntegerField()
    tried = models.BigIntegerField()
    retried = models.BigIntegerField()
    answered = models.BigIntegerField()
    passed = models.BigIntegerField()
    passed_first = models.BigIntegerField()
    scored = models.BigIntegerField()
    score_sum = models.BigIntegerField()
    latency_sum = models.BigIntegerField()
    cost_nano = models.BigIntegerField()
    eval_nano = models.BigIntegerField()
    input_tokens = models.BigIntegerField()
    output_tokens = models.BigIntegerField()

    class Meta:
        indexes = [models.Index(fields=["tenant", "day"])]

    def __str__(self) -> str:
        return f"{self.day} {self.capability}"


class Hour(models.Model):
    """What the rows whose ids are from one hour have added to the days, so that a recount adds only the rest."""

    number = models.BigIntegerField(primary_key=True)  # since 1970
    counted = JSONTextField(default=list)
    deleted = JSONTextField(default=list)  # the share of calls that are gone, and cannot be counted again

    def __str__(self) -> str:
        return str(self.number)


class Awaited(models.Model):
    """An unfinished call or a reservation. When it moves on, its hour is counted again."""

    hour = models.BigIntegerField(db_index=True)
    row_id = models.UUIDField()
    status = models.CharField(max_length=20, blank=True)  # of a call

    def __str__(self) -> str:
        return str(self.row_id)


class Progress(models.Model):
    """One row. Times are in milliseconds since 1970, as in an id."""

    until = models.BigIntegerField(default=0)  # the days hold the rows whose ids are older than this
    audited_from = models.BigIntegerField(default=0)
    version = models.BigIntegerField(default=0)  # every write moves it, which voids counts begun before

    def __str__(self) -> str:
        return str(self.until)

    @classmethod
    def current(cls) -> "Progress":
        return cls.objects.get_or_create(id=1)[0]
