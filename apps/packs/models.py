from django.db import models

from apps.core.fields import JSONTextField


class Shipped(models.Model):
    """A capability as its pack last delivered it. What differs from this now is an admin's edit."""

    key = models.CharField(max_length=100, primary_key=True)
    spec = JSONTextField()

    def __str__(self) -> str:
        return self.key
