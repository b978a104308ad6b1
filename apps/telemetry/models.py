from django.db import models


class Total(models.Model):
    """One series of a metric, summed over every process that there has been. See telemetry.totals."""

    series = models.TextField(primary_key=True)  # JSON: the metric's name, then its labels' values
    value = models.BigIntegerField()

    def __str__(self) -> str:
        return self.series
