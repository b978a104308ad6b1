import argparse
import asyncio
import contextlib
import resource
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import uvloop

from benchmarks.gateways import contestants, load, table
from benchmarks.gateways.contestants import Gateway
from benchmarks.gateways.database import Database
from benchmarks.gateways.table import OURS, THEIRS, Table
from tests.support.servers import free_port, running
from tests.support.services import Postgres

CLIENTS = 32
TWO_WORKERS = f"{OURS}, 2 workers"


def drive(port: int, what: load.Load, clients: int, seconds: float) -> load.Result:
    result = uvloop.run(load.drive(port, what, clients=clients, seconds=seconds))
    if result.failures:
        raise SystemExit(f"{result.failures} replies from port {port} were wrong or missing.")
    return result


def per_call(meter: Callable[[], float], port: int, what: load.Load, clients: int, seconds: float) -> float:
    before = meter()
    calls = len(drive(port, what, clients, seconds).latencies)
    return (meter() - before) / calls


def one_round(gateway: Gateway, upstream_port: int, seconds: float) -> dict[str, float]:
    port = gateway.port
    small, large = (drive(port, what, CLIENTS, seconds).rate for what in (load.SMALL, load.LARGE))
    native = small if gateway.name == THEIRS else drive(port, load.NATIVE, CLIENTS, seconds).rate
    direct, through = drive(upstream_port, load.SMALL, 1, 0.3), drive(port, load.SMALL, 1, seconds)
    return {
        table.SMALL: small,
        table.LARGE: large,
        table.NATIVE: native,
        table.P50: through.percentile_ms(0.5) - direct.percentile_ms(0.5),
        table.P99: through.percentile_ms(0.99) - direct.percentile_ms(0.99),
        table.STREAM_CPU: 1000 * per_call(gateway.cpu_seconds, port, load.STREAM, 4, seconds),
    }


async def slow_streams(gateway: Gateway, database: Database | None) -> dict[str, float]:
    streams = asyncio.ensure_future(load.drive(gateway.port, load.SLOW_STREAM, clients=1000, seconds=0))
    peak: dict[str, float] = defaultdict(float)
    while not (await asyncio.wait([streams], timeout=1))[0]:
        now = {table.SLOW_MB: gateway.megabytes(), table.SLOW_THREADS: gateway.threads()}
        if database:
            now[table.SLOW_CONNECTIONS] = database.connections()
        peak |= {name: max(peak[name], value) for name, value in now.items()}
    return {table.SLOW_FAILED: streams.result().failures} | peak


def database_costs(gateway: Gateway, database: Database, seconds: float) -> dict[str, float]:
    """Of a native call, which stores its input and answer."""
    cost = partial(per_call, port=gateway.port, what=load.NATIVE, clients=CLIENTS, seconds=seconds)
    return {
        f"PostgreSQL's CPU ms per call, {CLIENTS} clients": 1000 * cost(database.cpu_seconds),
        "the same, one client": 1000 * cost(database.cpu_seconds, clients=1),
        "its write-ahead log per call, KB": cost(database.log_bytes) / 1000,
        "its tables and indexes per call, KB": cost(database.stored_bytes) / 1000,
    }


def growth(gateways: dict[Database, Gateway], rounds: int, seconds: float) -> list[float]:
    """The first database is made ten times as large as the second, and they take turns."""

    def cost(database: Database) -> float:
        gateway = gateways[database]
        return per_call(
            lambda: gateway.cpu_seconds() + database.cpu_seconds(), gateway.port, load.SMALL, CLIENTS, seconds
        )

    large, small = gateways
    cost(small)  # warms up
    large.grow_to(10 * max(small.calls(), large.calls()))
    print(f"Ledgers of {large.calls():,} and {small.calls():,} calls", file=sys.stderr)
    cost(large), cost(small)  # the first writes after a checkpoint log whole pages
    return [cost(large) / cost(small) for _ in range(rounds)]


def main(litellm: Path | None, rounds: int, seconds: float, quick: bool) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with contextlib.ExitStack() as stack:
        folder, upstream_port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
        upstream = f"http://127.0.0.1:{upstream_port}/v1"
        stack.enter_context(running(sys.executable, "-m", "benchmarks.gateways.upstream", str(upstream_port)))
        server = stack.enter_context(Postgres("fsync=on"))
        databases = {OURS: Database(server, "one"), TWO_WORKERS: Database(server, "two")}
        ours = partial(contestants.sluicegate, folder=folder, upstream=upstream)
        starters = {THEIRS: partial(contestants.litellm, litellm, folder, upstream)} if litellm else {}
        starters[OURS] = partial(ours, OURS, database_url=databases[OURS].url)
        if not quick:
            starters["SQLite"] = partial(ours, "SQLite")
            starters[TWO_WORKERS] = partial(
                ours, TWO_WORKERS, database_url=databases[TWO_WORKERS].url, workers=2
            )

        figures = Table(list(starters))
        stack.callback(print, figures)  # what there is, if a later step fails
        for number in range(1, rounds + 1):
            print(f"Round {number} of {rounds}", file=sys.stderr)
            for name, start in starters.items():
                with start() as gateway:  # afresh and alone, so that none pays for another's upkeep
                    drive(gateway.port, load.SMALL, CLIENTS, 1)  # warms up
                    figures.note(name, one_round(gateway, upstream_port, seconds))
                    figures.note(name, {table.START: gateway.start_seconds, table.IDLE: gateway.idle_mb})
                    if number == rounds and not quick:
                        figures.note(name, uvloop.run(slow_streams(gateway, databases.get(name))))
        if not quick:
            one, two = databases.values()
            with starters[OURS]() as gateway, ours(OURS, database_url=two.url) as twin:
                for _ in range(rounds):
                    figures.note(OURS, database_costs(gateway, one, seconds))
                for share in growth({one: gateway, two: twin}, rounds, seconds):
                    figures.note(OURS, {table.GROWTH: share})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Sluicegate beside LiteLLM's proxy, in interleaved rounds.")
    parser.add_argument(
        "--litellm", type=Path, help="LiteLLM's executable. Without it, Sluicegate runs alone."
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=2, help="for each measure in each round")
    parser.add_argument(
        "--quick", action="store_true", help="only one worker on PostgreSQL, and only the rounds"
    )
    main(**vars(parser.parse_args()))
