"""Models whose own breaker has opened, and that have not answered since."""

from typing import NamedTuple

from apps.providers import health, registry


class Failing(NamedTuple):
    provider: str
    model: str
    why: str


def models() -> list[Failing]:
    """A rest ends after some seconds, which does not mean that the model works again."""
    return [
        Failing(target.provider.name, target.model.name, row.detail)
        for name, target in registry.current.value.targets.items()
        if (row := health.current.value.get(name))
        and row.failures >= health.FAILURES_TO_OPEN
        and not row.successes
    ]
