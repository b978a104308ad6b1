import os
import time
from datetime import datetime
from uuid import UUID


def new_id() -> UUID:
    """A version 7 UUID. It sorts by time, so inserts stay at the end of an index however large it grows."""
    value = (time.time_ns() // 1_000_000) << 80 | int.from_bytes(os.urandom(10))
    return UUID(int=value & ~(0xF << 76 | 0x3 << 62) | 0x7 << 76 | 0x2 << 62)


def trace_id() -> str:
    return os.urandom(16).hex()


def first_at(milliseconds: int) -> UUID:
    """The lowest id of that instant, counted from 1970."""
    return UUID(int=milliseconds << 80)


def time_of(row_id: UUID) -> int:
    """In milliseconds since 1970."""
    return row_id.int >> 80


def id_at(moment: datetime) -> UUID:
    """Ids made up to this moment are below this one."""
    return first_at(int(moment.timestamp() * 1000 + 1))
