"""Connect to a dask.distributed cluster, and notice when it can no longer do the work."""

import asyncio
import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.version import VERSION

_SECONDS_TO_CONNECT = 5
_SECONDS_FOR_A_FIRST_WORKER = 10
_SECONDS_FOR_A_REPLACEMENT_WORKER = 60
_TIMEOUTS = (TimeoutError, asyncio.TimeoutError)  # two classes before Python 3.11


@contextmanager
def connected(address: str) -> Iterator[None]:
    """Make the cluster at `address` the active scheduler."""
    try:
        from distributed import Client
    except ImportError:
        raise GeoCenmfError(
            "--scheduler needs dask.distributed; install it with: pip install distributed"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError, TypeError, *_TIMEOUTS):
        raise GeoCenmfError(
            f"No Dask scheduler answers at {address}; check the address (tcp://HOST:8786) and that "
            "the scheduler is running."
        ) from None
    with client:
        _await_a_worker(client, _SECONDS_FOR_A_FIRST_WORKER)
        _check_the_workers_version(client)
        yield


def result_of(future: Any, client: Any) -> Any:
    """Wait for a task as long as the cluster has a worker that could finish it."""
    while True:
        try:
            try:
                return future.result(timeout=5)
            except _TIMEOUTS:
                if future.done():
                    return future.result()
                _await_a_worker(client, _SECONDS_FOR_A_REPLACEMENT_WORKER)
        except (CancelledError, OSError) as error:
            raise GeoCenmfError(
                "The connection to the Dask scheduler was lost; restart the cluster and run again."
            ) from error


def _await_a_worker(client: Any, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise GeoCenmfError(
                "The Dask scheduler has no workers; start some with 'dask worker ADDRESS' and run "
                "again."
            )
        time.sleep(0.1)


def _check_the_workers_version(client: Any) -> None:
    def installed_version() -> str | None:  # nested, so that it travels by value
        try:
            from geo_cenmf import version
        except ImportError:
            return None
        return version.VERSION

    for worker, version in client.run(installed_version, on_error="ignore").items():
        if version != VERSION:
            raise GeoCenmfError(
                f"The worker {worker} has {f'geo-cenmf {version}' if version else 'no geo-cenmf'}; "
                f"install version {VERSION} on every worker."
            )
