from django.apps import AppConfig
from django.conf import settings
from django.utils.module_loading import autodiscover_modules


class CoreConfig(AppConfig):
    name = "apps.core"

    def ready(self) -> None:
        from apps.core.jobs import celery, queue

        autodiscover_modules("tasks")
        if settings.JOB_RUNNER == "celery":
            queue.wakers.append(celery.wake)
