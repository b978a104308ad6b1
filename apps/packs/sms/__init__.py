"""SMS and sales."""

from apps.packs.sms import opt_out, research, segments  # noqa: F401 - they register themselves
