"""What a module in `protocols/` provides: `PROTOCOL`, an instance of Protocol, and `ADAPTERS`."""

import json
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from apps.providers.wire import Endpoint


class Frames(NamedTuple):
    """A stream's bytes. `Answer.cut_after` and `chunk_delay` apply to the content."""

    opening: list[bytes]
    content: list[bytes]
    closing: list[bytes]


class Protocol(ABC):
    name: str
    priority = 0  # where two protocols accept a request, as with GET /v1/models, the higher takes it
    stream_type = "text/event-stream"

    @abstractmethod
    def accepts(self, http) -> bool:
        """Whether this aiohttp request is ours. A GET lists models."""

    @abstractmethod
    def parse(self, request) -> None:
        """Fill in a Received from its body and path."""

    @abstractmethod
    def reply(self, answer, request):
        """The whole answer: JSON data, or a Raw."""

    @abstractmethod
    def error(self, failure) -> dict: ...

    def stream(self, answer, request) -> Frames:
        raise NotImplementedError

    def stream_error(self, failure) -> bytes:
        return event(self.error(failure))

    def models(self, names) -> dict:
        raise NotImplementedError


@dataclass(frozen=True)
class AdapterCase:
    """Enters an adapter in the shared suite."""

    kind: str
    adapter: str  # "module:Class", imported only when used
    path: str = ""  # added to the stand-in's URL
    configuration: Mapping = field(default_factory=dict)
    lacks: Mapping[str, str] = field(default_factory=dict)  # feature: why its scenarios are skipped

    def build(self, url, api_key):
        endpoint = Endpoint(self.kind, url + self.path, api_key, self.configuration)
        return pkgutil.resolve_name(self.adapter)(endpoint)


def event(data, name=None) -> bytes:
    return (f"event: {name}\n" * bool(name) + f"data: {json.dumps(data)}\n\n").encode()


@cache
def _modules():
    found = pkgutil.iter_modules([str(Path(__file__).with_name("protocols"))])
    return [import_module(f"tests.standin.protocols.{module.name}") for module in found]


def protocols() -> list[Protocol]:
    return sorted((module.PROTOCOL for module in _modules()), key=lambda protocol: -protocol.priority)


def adapter_cases() -> list[AdapterCase]:
    return [case for module in _modules() for case in getattr(module, "ADAPTERS", ())]
