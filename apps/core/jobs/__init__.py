"""Background work. A job is a row and one function; the embedded runner and Celery only differ in who calls it."""

from apps.core.jobs.queue import Later, enqueue, task

__all__ = ["Later", "enqueue", "task"]
