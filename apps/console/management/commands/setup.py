from typing import Any

from django.core.management import BaseCommand

from apps.console import first_run


class Command(BaseCommand):
    help = "Do what `serve` does first, and end: migrate, install the packs, and make the first credentials."
    requires_system_checks: list[str] = []

    def handle(self, *args: Any, **options: Any) -> None:
        first_run.prepare_store()
        for line in first_run.make_first_credentials():
            self.stdout.write(line)
        self.stdout.write("The database is ready.")
