"""The ORM from async code. A few shared threads do it, so a waiting call holds no thread or connection."""

import asyncio
import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import ParamSpec, TypeVar

from django.db import InterfaceError, OperationalError, connection

from apps.core.errors import database_unavailable

P = ParamSpec("P")
T = TypeVar("T")
logger = logging.getLogger(__name__)

OUTAGE = (OperationalError, InterfaceError)


@cache
def _threads(pid: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(4, thread_name_prefix="sluicegate-db")


async def run(function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    def call() -> T:
        try:
            return function(*args, **kwargs)
        except OUTAGE as error:
            logger.error("The database failed: %s", error)
            connection.close()
            raise database_unavailable() from error
        finally:
            if connection.vendor != "sqlite":
                connection.close()  # back to the pool

    return await asyncio.get_running_loop().run_in_executor(_threads(os.getpid()), call)
