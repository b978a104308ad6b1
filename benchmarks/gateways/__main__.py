import argparse
import asyncio
import contextlib
import resource
import statistics
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import psycopg
import uvloop

from benchmarks.gateways import contestants, load
from benchmarks.gateways.contestants import Gateway
from tests.support.servers import free_port, running
from tests.support.services import Postgres

MAIN = "PostgreSQL"
Figures = dict[str, dict[str, list[float]]]  # by measure, then by gateway: one value a round


def drive(port: int, what: load.Load, clients: int, seconds: float) -> load.Result:
    result = uvloop.run(load.drive(port, what, clients=clients, seconds=seconds))
    if result.failures:
        raise SystemExit(f"{result.failures} replies from port {port} were wrong or missing.")
    return result


def one_round(gateway: Gateway, upstream_port: int, seconds: float) -> dict[str, float]:
    port = gateway.port
    figures = {
        "req/s, small prompt": drive(port, load.SMALL, 32, seconds).rate,
        "req/s, 100 KB prompt": drive(port, load.LARGE, 32, seconds).rate,
    }
    is_native = gateway.name != "LiteLLM"
    native = drive(port, load.NATIVE, 32, seconds).rate if is_native else figures["req/s, small prompt"]
    figures["req/s, native `complete` (LiteLLM: its plain call)"] = native
    direct, through = drive(upstream_port, load.SMALL, 1, 0.3), drive(port, load.SMALL, 1, seconds)
    for name, share in (("p50", 0.5), ("p99", 0.99)):
        figures[f"added {name}, ms"] = through.percentile_ms(share) - direct.percentile_ms(share)
    before = gateway.cpu_seconds()
    streams = drive(port, load.STREAM, 4, seconds)
    figures["CPU ms per 200-chunk stream"] = (gateway.cpu_seconds() - before) * 1000 / len(streams.latencies)
    return figures


async def slow_streams(gateway: Gateway, database_url: str) -> dict[str, float]:
    streams = asyncio.ensure_future(load.drive(gateway.port, load.SLOW_STREAM, clients=1000, seconds=0))
    peak: dict[str, float] = defaultdict(float)
    with psycopg.connect(database_url, autocommit=True) as database:
        while not (await asyncio.wait([streams], timeout=1))[0]:
            now = {"MB": gateway.megabytes(), "threads": gateway.threads()}
            if gateway.name == MAIN:
                query = "SELECT numbackends - 1 FROM pg_stat_database WHERE datname = current_database()"
                now["database connections"] = next(database.execute(query))[0]
            peak |= {name: max(peak[name], value) for name, value in now.items()}
    return {
        f"1,000 slow streams: {name}": value
        for name, value in ({"failed": streams.result().failures} | peak).items()
    }


def grow_ledger(database_url: str) -> int:
    """Make the ledger and the calls ten times as large, and return the ledger's rows."""
    with psycopg.connect(database_url, autocommit=True) as database:
        for table in ("usage_charge", "orchestrator_call"):
            # Old ids, as history has: the copies sort before every real row.
            new_id = "('00' || substr(md5(random()::text), 3))::uuid"
            database.execute(f"CREATE TEMP TABLE copies AS SELECT t.* FROM {table} t, generate_series(1, 9)")
            database.execute(f"UPDATE copies SET id = {new_id}")
            database.execute(f"INSERT INTO {table} SELECT * FROM copies; DROP TABLE copies; ANALYZE {table}")
        database.execute("CHECKPOINT")
        return next(database.execute("SELECT count(*) FROM usage_charge"))[0]


def show(figures: Figures, names: list[str]) -> None:
    def cell(values: list[float]) -> str:
        if not values:
            return ""
        digits = 1 if max(values) < 50 and any(value % 1 for value in values) else 0
        low, middle, high = (
            f"{value:,.{digits}f}" for value in (min(values), statistics.median(values), max(values))
        )
        return middle if len(values) == 1 else f"{middle} ({low}–{high})"

    print(f"| measure | {' | '.join(names)} | {MAIN} ÷ LiteLLM |\n|---|" + "--:|" * (len(names) + 1))
    for measure, values in figures.items():
        ours, theirs = (statistics.median(values[name] or [0]) for name in (MAIN, "LiteLLM"))
        ratio = f"{ours / theirs:.2f}" if ours and theirs else ""
        print(f"| {measure} | {' | '.join(cell(values[name]) for name in names)} | {ratio} |")


def main() -> None:
    parser = argparse.ArgumentParser(description="Sluicegate beside LiteLLM's proxy, in interleaved rounds.")
    parser.add_argument(
        "--litellm", type=Path, help="LiteLLM's executable. Without it, Sluicegate runs alone."
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=3, help="for each measure in each round")
    parser.add_argument(
        "--quick", action="store_true", help="only one worker on PostgreSQL, and only the rounds"
    )
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)

    with contextlib.ExitStack() as stack:
        folder, upstream_port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
        upstream = f"http://127.0.0.1:{upstream_port}/v1"
        stack.enter_context(running(sys.executable, "-m", "benchmarks.gateways.upstream", str(upstream_port)))
        url = stack.enter_context(Postgres("fsync=on")).url
        gateways = (
            [stack.enter_context(contestants.litellm(options.litellm, folder, upstream))]
            if options.litellm
            else []
        )
        ours = stack.enter_context(contestants.sluicegate(MAIN, folder, upstream, database_url=url))
        gateways.append(ours)
        if not options.quick:
            with psycopg.connect(url, autocommit=True) as database:
                database.execute("CREATE DATABASE two")
            second = url.rpartition("/")[0] + "/two"
            gateways.append(stack.enter_context(contestants.sluicegate("SQLite", folder, upstream)))
            gateways.append(
                stack.enter_context(
                    contestants.sluicegate("2 workers", folder, upstream, database_url=second, workers=2)
                )
            )

        figures: Figures = defaultdict(lambda: defaultdict(list))

        def note(gateway: Gateway, measured: dict[str, float]) -> None:
            for measure, value in measured.items():
                figures[measure][gateway.name].append(value)

        for gateway in gateways:
            drive(gateway.port, load.SMALL, 32, 1)  # warm up
        for number in range(options.rounds):
            print(f"Round {number + 1} of {options.rounds}", file=sys.stderr)
            for gateway in gateways:
                note(gateway, one_round(gateway, upstream_port, options.seconds))
        for gateway in gateways:
            note(gateway, {"start to first reply, s": gateway.start_seconds, "idle MB": gateway.idle_mb})
        if not options.quick:
            for gateway in gateways[:-2]:
                note(gateway, uvloop.run(slow_streams(gateway, url)))
            measure = f"req/s, small prompt, ledger ten times as large ({grow_ledger(url):,} rows)"
            for _ in range(options.rounds):
                note(ours, {measure: drive(ours.port, load.SMALL, 32, options.seconds).rate})
        show(figures, [gateway.name for gateway in gateways])


if __name__ == "__main__":
    main()
