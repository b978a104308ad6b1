"""The one process that holds the model for all of a user's workers.

Each connection is greeted with a newline. It may then send one job as a line of JSON and read events, one
a line. Hanging up cancels the job. The process exits when nobody has been connected for a few seconds.
"""

import json
import os
import socket
import sys
import threading
import time
import traceback
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path

from filelock import FileLock

from apps.providers.wire import Fault, Json, ProviderError

from .generate import generate
from .model import Model
from .store import unavailable

LINGER_SECONDS = 3


class Sidecar:
    def __init__(self) -> None:
        self.turn = threading.Lock()  # one job at a time: each uses every core
        self.loaded: dict[str, Model] = {}

    def model(self, folder: str) -> Model:
        if folder not in self.loaded:
            self.loaded.clear()  # never two in memory
            try:
                self.loaded[folder] = Model(Path(folder))
            except Exception as error:
                raise unavailable(f"it did not load ({error}). Delete {folder} to build it again") from error
        return self.loaded[folder]

    def events(self, job: Json) -> Generator[Json, None, None]:
        with self.turn:
            yield {}  # the caller may have left while it waited
            try:
                yield from generate(self.model(job["folder"]), job)
            except ProviderError as error:
                yield {"fault": error.fault, "message": str(error)}
            except Exception as error:
                traceback.print_exc()
                yield {"fault": Fault.TRANSIENT, "message": f"The built-in model failed: {error}"}

    def attend(self, connection: socket.socket) -> None:
        with suppress(OSError), connection, connection.makefile("rb") as lines:
            connection.sendall(b"\n")
            if not (line := lines.readline()).endswith(b"\n"):
                return
            events = self.events(json.loads(line))
            with closing(events):
                # Empty events are sent too: the failed write is how a hang-up shows.
                for event in events:
                    connection.sendall(json.dumps(event).encode() + b"\n")

    def serve(self, address: Path) -> None:
        address.unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(address))
            listener.listen(socket.SOMAXCONN)
            listener.settimeout(0.5)
            clients: list[threading.Thread] = []
            needed_at = time.monotonic()
            while time.monotonic() - needed_at < LINGER_SECONDS:
                with suppress(TimeoutError):
                    clients.append(
                        threading.Thread(target=self.attend, args=[listener.accept()[0]], daemon=True)
                    )
                    clients[-1].start()
                if clients := [client for client in clients if client.is_alive()]:
                    needed_at = time.monotonic()
            address.unlink(missing_ok=True)


def main() -> None:
    os.umask(0o077)
    address = Path(sys.argv[1])
    # Held for life, so that a sidecar that is leaving cannot unlink its successor's socket.
    with FileLock(address.with_suffix(".alive"), timeout=10):
        address.with_suffix(".pid").write_text(str(os.getpid()))
        Sidecar().serve(address)


if __name__ == "__main__":
    main()
