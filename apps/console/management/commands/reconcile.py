from typing import Any

from django.core.management import BaseCommand, CommandError, CommandParser

from apps.usage import recovery


class Command(BaseCommand):
    help = "Check the budget counters against the ledger. Calls wait while it runs."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--repair", action="store_true", help="Rebuild the counters that disagree.")

    def handle(self, *args: Any, repair: bool, **options: Any) -> None:
        wrong = recovery.reconcile(repair=repair)
        if wrong and not repair:
            raise CommandError(f"{len(wrong)} counters disagree, such as {wrong[0]}. Run this with --repair.")
        self.stdout.write(
            f"Rebuilt {len(wrong)} counters." if wrong else "The counters agree with the ledger."
        )
