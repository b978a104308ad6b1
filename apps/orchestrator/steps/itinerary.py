"""Which target to try next, when, and for how long. It decides; it does no I/O."""

import random
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from django.conf import settings

from apps.core.errors import Code, GatewayError
from apps.orchestrator.call import Attempt, Prepared
from apps.providers.registry import Target
from apps.providers.wire import Fault, ProviderError

ATTEMPTS_PER_TARGET = 3
ATTEMPTS_PER_CALL = 6
SECONDS, SEARCH_SECONDS, LONG_SECONDS = 30, 45, 600


@dataclass(slots=True, eq=False)
class Stop:
    target: Target
    tries: int = 0
    ready_at: float = 0


class Itinerary:
    def __init__(self, prepared: Prepared) -> None:
        self.prepared = prepared
        self.journal = prepared.call.journal
        self.stops: list[Stop] = []
        self.tries = 0
        self.failures: Counter[str] = Counter()  # by provider
        self.refusals: list[GatewayError] = []  # why targets could not take this request at all
        for entry, reason in prepared.plan.missing:
            provider, _, model = entry.rpartition("/")
            self.journal.attempts.append(Attempt(provider, model, detail=reason))
        self.add(prepared.plan.targets)

        request = prepared.call.request
        usual = max((self._usual_seconds(stop.target) for stop in self.stops), default=SECONDS)
        self.seconds = request.max_latency_ms / 1000 if request.max_latency_ms else usual
        self.deadline = self.journal.started + self.seconds
        # Then a time-out says nothing about the provider's health.
        self.is_hurried = self.seconds < usual

    def add(self, targets: Sequence[Target], *, first: bool = False) -> None:
        known = {stop.target: stop for stop in self.stops}
        added = []
        for target in targets:
            if refusal := self._cannot_take(target):
                self.skip(target, refusal)
            else:
                added.append(known.get(target) or Stop(target))
        others = [stop for stop in self.stops if stop not in added]
        self.stops = added + others if first else others + added

    def skip(self, target: Target, refusal: GatewayError) -> None:
        self.stops = [stop for stop in self.stops if stop.target is not target]
        self.refusals.append(refusal)
        self.journal.attempts.append(Attempt(target.provider.name, target.model.name, detail=refusal.detail))

    def next(self) -> Stop | None:
        """The best stop that is ready, else the one that will be soonest, if that is before the deadline."""
        now = time.monotonic()
        stops = self._open_stops()
        if not stops or self.tries >= ATTEMPTS_PER_CALL or now >= self.deadline:
            return None
        stop = min(
            stops, key=lambda stop: (max(stop.ready_at, now), self.failures[stop.target.provider.name])
        )
        return stop if stop.ready_at < self.deadline else None

    def begin(self, stop: Stop) -> float:
        """Returns the seconds that this attempt may take. A hung target leaves time for the next."""
        stop.tries += 1
        self.tries += 1
        left = self.deadline - time.monotonic()
        if not any(other.tries == 0 for other in self._open_stops()):
            return left
        return (
            left / 2
            if self.prepared.call.request.max_latency_ms
            else min(left, self._usual_seconds(stop.target)) / 2
        )

    def failed(self, stop: Stop, error: ProviderError) -> None:
        target = stop.target
        backoff = settings.RETRY_SECONDS * 2 ** (stop.tries - 1) * random.uniform(0.75, 1.25)
        self.failures[target.provider.name] += 1
        match error.fault:
            case Fault.TRANSIENT | Fault.OVERLOADED | Fault.RATE_LIMITED:
                stop.ready_at = time.monotonic() + (
                    backoff if error.retry_after is None else error.retry_after
                )
            case Fault.CREDENTIALS | Fault.QUOTA:
                self.stops = [other for other in self.stops if other.target.provider is not target.provider]
            case Fault.CONTEXT_TOO_LONG:
                self.refusals.append(
                    GatewayError(Code.context_too_long, f"The input is too long for {target}.")
                )
                self.stops = [
                    other
                    for other in self.stops
                    if other is not stop and _may_be_larger(other.target, target)
                ]
            case _:
                self.stops.remove(stop)

    def _open_stops(self) -> list[Stop]:
        return [stop for stop in self.stops if stop.tries < ATTEMPTS_PER_TARGET]

    def _usual_seconds(self, target: Target) -> float:
        if configured := self.prepared.call.capability.row.timeout_seconds:
            return configured
        return (
            LONG_SECONDS
            if target.runs_locally
            else SEARCH_SECONDS
            if self.prepared.chat.web_search
            else SECONDS
        )

    def _cannot_take(self, target: Target) -> GatewayError | None:
        size, context = self.prepared.size, target.profile.context_tokens
        if target.price is None:
            return GatewayError(
                Code.model_unpriced,
                f"No price is known for {target}. Enter one (0 if it is free) under Models in the admin, "
                "or as input_usd_per_mtok and output_usd_per_mtok in the config file.",
            )
        # The count is a guess, so only a clear excess is refused here. The provider judges the rest.
        if context and size.likely * 0.8 > context:
            return GatewayError(
                Code.context_too_long,
                f"The input is about {size.likely} tokens, and {target} takes {context}.",
            )
        return None


def _may_be_larger(other: Target, target: Target) -> bool:
    ours, theirs = target.profile.context_tokens, other.profile.context_tokens
    return not ours or not theirs or theirs > ours
