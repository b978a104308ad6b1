"""Where a streaming call puts its pieces, and how it learns that its client has gone."""

import asyncio
from dataclasses import dataclass

from apps.providers.wire import Delta

BACKLOG = 1000  # pieces that a slow client may fall behind before the provider is made to wait


@dataclass(frozen=True, slots=True)
class Progress:
    """For an answer that is checked whole before any of it is sent."""

    attempt: int
    provider: str
    model: str


Piece = Delta | Progress


class Sink:
    def __init__(self) -> None:
        self.pieces: list[Piece] = []
        self.ready = asyncio.Event()
        self.has_content = False  # then it is too late to fall back
        self.hung_up = False
        self.provider = self.model = ""  # of the latest attempt
        self.timer: asyncio.Timeout | None = None  # of the attempt in flight
        self._taken = asyncio.Event()

    async def put(self, piece: Piece) -> None:
        self.pieces.append(piece)
        self.ready.set()
        if len(self.pieces) >= BACKLOG and not self.hung_up:
            self._taken.clear()
            await self._taken.wait()

    def take(self) -> list[Piece]:
        pieces, self.pieces = self.pieces, []
        self.ready.clear()
        self._taken.set()
        return pieces

    def hang_up(self) -> None:
        self.hung_up = True
        self._taken.set()
        if self.timer and not self.timer.expired():
            self.timer.reschedule(0)
