"""Compute a Dask array's chunks in reading order, on whichever scheduler is active."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any

import dask
import dask.array as da
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.progress import Stage, advance
from geo_cenmf.reading.scenes.chunks import chunk_windows

# Each thread holds a chunk, and more than this many wait on the disk rather than gain time.
_MOST_THREADS_BY_DEFAULT = 8
_CHUNKS_PER_THREAD_AND_BATCH = 8


def thread_count() -> int:
    return int(dask.config.get("num_workers", None) or min(CPU_COUNT, _MOST_THREADS_BY_DEFAULT))


def spatial_chunks(array: da.Array) -> list[tuple[int, int, Delayed]]:
    """The top row, left column and lazy content of each chunk of a (layer, y, x) array."""
    blocks = array.rechunk({0: -1}).to_delayed()[0]
    windows = chunk_windows(array.chunks)
    return [(rows.start, columns.start, blocks[place]) for place, rows, columns in windows]


def stream(tasks: Sequence[Delayed], stage: Stage) -> Iterator[Any]:
    """Each task's result in turn, with only a few of them in memory at once."""
    advance(stage)
    finished = count(1)

    def tick() -> None:
        advance(stage, next(finished) / len(tasks))

    client = _active_client()
    return _on_cluster(client, tasks, tick) if client else _locally(tasks, tick)


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def _locally(tasks: Sequence[Delayed], tick: Callable[[], None]) -> Iterator[Any]:
    keys, threads = {task.key for task in tasks}, thread_count()
    size = threads * _CHUNKS_PER_THREAD_AND_BATCH
    for start in range(0, len(tasks), size):
        # The chunks already fill the cores; BLAS's own threads would only fight with them.
        with (
            threadpool_limits(1),
            Callback(posttask=lambda key, *_: tick() if key in keys else None),
        ):
            results = dask.compute(*tasks[start : start + size], num_workers=threads)
        yield from results
        del results


def _on_cluster(client: Any, tasks: Sequence[Delayed], tick: Callable[[], None]) -> Iterator[Any]:
    from distributed import KilledWorker

    from geo_cenmf.run.cluster import result_of

    ahead = max(2 * sum(client.nthreads().values()), os.cpu_count() or 1)
    running: deque[Any] = deque()
    try:
        for index in range(len(tasks)):
            if len(running) <= ahead:
                first = index + len(running)
                running.extend(client.compute(list(tasks[first : first + ahead])))
            yield result_of(running.popleft(), client)
            tick()
    except KilledWorker as error:
        raise GeoCenmfError(
            "The cluster's workers keep dying on one chunk; give each at least 1 GB of memory per "
            "thread."
        ) from error
