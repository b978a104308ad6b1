from django.db import models


class ConfigVersion(models.Model):
    """Changes whenever a section of the configuration does, which tells every process to reload it."""

    section = models.CharField(max_length=50, primary_key=True)
    token = models.CharField(max_length=32)

    def __str__(self) -> str:
        return self.section
