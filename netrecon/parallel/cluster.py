"""Workers on a Dask cluster.

The scheduler and all workers need the same versions of netrecon and Python. With --each, a worker reads, solves and
writes a whole site, so it needs the files under the caller's absolute paths, on a file system with working locks.
Otherwise the workers summarise the runs of one network, which are sent to them whole, and the caller solves. The work
of a worker that dies goes to another.

Start one single-threaded worker for each core, as with `dask worker ADDRESS --nworkers auto --nthreads 1`.
"""

from __future__ import annotations

import logging
import time
import warnings
from asyncio import CancelledError
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from netrecon.model.errors import InputError
from netrecon.parallel.workers import ExternalWorkers, WorkerLost

# A cron job must not hold its folder for ever. A minute lets a cluster start or replace its workers.
SECONDS_TO_CONNECT = 10
SECONDS_WITHOUT_WORKERS = 60


class Cluster(ExternalWorkers):
    """Sends the work to the workers of a connected Dask client."""

    remote = True

    def __init__(self, dask: Any, client: Any, address: str) -> None:
        self._dask = dask
        self._client = client
        self._address = address

    def attempt(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        with warnings.catch_warnings():
            # Dask would have large runs scattered, but scattered data die with the worker that holds them.
            warnings.filterwarnings("ignore", "Sending large graph")
            # Not pure: a file may have changed since an earlier call on the same name.
            pending = {self._client.submit(function, item, pure=False): number for number, item in enumerate(items)}
        while pending:
            for future in self._some_of(list(pending)):
                result = self._result_of(future)
                yield pending.pop(future), result

    def _result_of(self, future: Any) -> Any:
        try:
            return future.result(timeout=SECONDS_WITHOUT_WORKERS)
        except self._dask.KilledWorker:
            return WorkerLost()
        except Exception as error:
            if future.cancelled() and getattr(error, "reason", None) == "scheduler-restart":
                raise InputError(
                    f"The cluster at {self._address} was restarted, and dropped the work. Run the command again."
                ) from error
            if future.cancelled() or (isinstance(error, OSError) and not self._has_workers()):
                raise self._gone("The scheduler went away") from error
            if "No module named" in str(error) or "deserializ" in str(error) or isinstance(error, ImportError):
                raise InputError(
                    f"The cluster at {self._address} cannot load netrecon. "
                    "Install the same version on the scheduler and on every worker."
                ) from error
            return error

    def _has_workers(self) -> bool:
        """Whether the scheduler reports a worker in time. The query that Dask offers hangs on a frozen scheduler."""
        with suppress(OSError, AttributeError, CancelledError):
            return bool(self._client.sync(self._client.scheduler.ncores, callback_timeout=SECONDS_TO_CONNECT))
        return False

    def _some_of(self, futures: list[Any]) -> list[Any]:
        """Wait for a future to finish, for as long as there are workers."""
        staffed = time.monotonic()
        while not (done := [future for future in futures if future.done()]):
            with suppress(TimeoutError, self._dask.client.FuturesCancelledError):
                self._dask.wait(futures, timeout=1, return_when="FIRST_COMPLETED")
                continue
            if self._client.status == "running" and self._has_workers():
                staffed = time.monotonic()
            if time.monotonic() - staffed > SECONDS_WITHOUT_WORKERS:
                raise self._gone(f"There has been no worker, or no answer, for {SECONDS_WITHOUT_WORKERS} s")
        return done

    def _gone(self, cause: str) -> InputError:
        return InputError(f"{cause} at {self._address}. Start the cluster, or use --jobs on this machine.")


@contextmanager
def cluster(address: str) -> Iterator[Cluster]:
    """Connect to the Dask scheduler at this address for the length of the block."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install netrecon again with its extra `cluster`.") from None
    dask: Any = distributed
    # Dask logs the retries that it recovers from; what it cannot recover from is raised.
    for name in ("distributed", "distributed.client", "asyncio", "tornado", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        # A client that fails on a malformed address hangs when it is collected.
        dask.comm.get_address_host_port(address)
        client = dask.Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Give its address, such as tcp://HOST:8786."
        ) from error
    try:
        with client.as_current():
            yield Cluster(dask, client, address)
    finally:
        with suppress(OSError, CancelledError):
            client.close(timeout=SECONDS_TO_CONNECT / 4)
