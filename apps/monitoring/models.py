"""Django finds models here."""

from apps.monitoring.alerts.models import Destination, Incident, Message, Reading, Rule
from apps.monitoring.rollups.models import Awaited, Day, Hour, Progress

__all__ = ["Awaited", "Day", "Destination", "Hour", "Incident", "Message", "Progress", "Reading", "Rule"]
