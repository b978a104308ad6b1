"""Background work. A job is a row and one function; the embedded runner and Celery only differ in who calls it."""

from apps.core.jobs.queue import Later, enqueue, task
from apps.core.jobs.work import is_rerun

__all__ = ["Later", "enqueue", "is_rerun", "task"]
