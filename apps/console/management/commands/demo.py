import sys
from typing import Any

from django.core.management import BaseCommand, CommandError, CommandParser

from apps.console import demo, first_run, server


class Command(BaseCommand):
    help = "Start the service, send it sample requests and print the answers."
    requires_system_checks: list[str] = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--port", type=int, help="Default: 8000, or a free port if that is taken.")

    def handle(self, *args: Any, port: int | None, **options: Any) -> None:
        try:
            chosen = server.check_port(demo.HOST, 8000 if port is None else port)
        except CommandError:
            if port is not None:
                raise
            chosen = server.check_port(demo.HOST, 0)
        first_run.prepare_store()
        if not server.active_targets():
            raise CommandError(demo.NO_MODEL)
        server.fetch_local_models()
        demo.run(chosen, keep_serving=sys.stdout.isatty())
