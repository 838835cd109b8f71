"""Workers on a Dask cluster."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from netrecon.model.errors import InputError
from netrecon.parallel.workers import Elsewhere, WorkerLost

# A cron job must not hold its folder for ever. A minute lets a cluster start or replace its workers.
SECONDS_TO_CONNECT = 10
SECONDS_WITHOUT_WORKERS = 60


class Cluster(Elsewhere):
    remote = True

    def __init__(self, dask: Any, client: Any, address: str) -> None:
        self._dask, self._client, self._address = dask, client, address

    def attempt(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        # Not pure: a file may have changed since an earlier call on the same name.
        pending = {self._client.submit(function, item, pure=False): number for number, item in enumerate(items)}
        while pending:
            for future in self._some_of(list(pending)):
                try:
                    result = future.result()
                except self._dask.KilledWorker:
                    result = WorkerLost()
                except Exception as error:
                    if future.cancelled():
                        raise self._gone("The scheduler went away") from error
                    result = error
                yield pending.pop(future), result

    def _some_of(self, futures: list[Any]) -> list[Any]:
        """Wait for a future to finish, for as long as there are workers."""
        staffed = time.monotonic()
        while not (done := [future for future in futures if future.done()]):
            with suppress(TimeoutError, self._dask.client.FuturesCancelledError):
                self._dask.wait(futures, timeout=1, return_when="FIRST_COMPLETED")
                continue
            with suppress(OSError):
                if self._client.status == "running" and self._client.nthreads():
                    staffed = time.monotonic()
            if time.monotonic() - staffed > SECONDS_WITHOUT_WORKERS:
                raise self._gone(f"There has been no worker for {SECONDS_WITHOUT_WORKERS} s")
        return done

    def _gone(self, cause: str) -> InputError:
        return InputError(f"{cause} at {self._address}. Start the cluster, or use --jobs on this machine.")


@contextmanager
def cluster(address: str) -> Iterator[Cluster]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install netrecon again with its extra `cluster`.") from None
    dask: Any = distributed
    # Dask logs the retries that it recovers from; what it cannot recover from is raised.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        # A client that fails on a malformed address hangs when it is collected.
        dask.comm.get_address_host_port(address)
        client = dask.Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Give its address, such as tcp://HOST:8786."
        ) from error
    with client, client.as_current():
        yield Cluster(dask, client, address)
