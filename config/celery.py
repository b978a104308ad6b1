"""For `celery -A config worker` and `celery -A config beat`."""

import os

import django

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")
django.setup()

from apps.core.jobs import celery  # noqa: E402 - needs Django set up

app = celery.app()
