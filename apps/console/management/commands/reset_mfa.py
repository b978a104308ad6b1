from typing import Any

from django.contrib.auth.models import User
from django.core.management import BaseCommand, CommandError

from apps.console import first_run
from apps.tenants.signin import second_factor


class Command(BaseCommand):
    help = "Remove a user's second factor and recovery codes, and sign them out everywhere."
    requires_system_checks: list[str] = []

    def add_arguments(self, parser: Any) -> None:
        parser.add_argument("username")

    def handle(self, *args: Any, username: str, **options: Any) -> None:
        first_run.prepare_store()
        user = User.objects.filter(username=username).first()
        if user is None:
            raise CommandError(f"There is no user '{username}'.")
        second_factor.reset(user)
        self.stdout.write(f"{user} can now sign in without a code, and set up a new one.")
