"""SMS and sales."""

from apps.packs.sms import opt_out, segments  # noqa: F401 - they register themselves
