from apps.orchestrator.models import Capability


class Calibration(Capability):
    """Gives the calibration page its place in the admin, and a permission of its own."""

    class Meta:
        proxy = True
        default_permissions = ["view"]
        verbose_name_plural = "calibration"
