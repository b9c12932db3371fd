"""Hands batches to sktime's parallel back ends, and reports each batch as it finishes."""

import contextlib
import ctypes
import itertools
import os
import platform
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any

import joblib
from sktime.utils.parallel import parallelize

from sktime_gas.engine.messages import Attempt
from sktime_gas.extras import import_extra

_TRIM, _MMAP = -1, -3  # the options of glibc's mallopt
_DEFAULT_MMAP = 128 * 2**10  # glibc's default
_LARGEST = {_TRIM: 64 * 2**20, _MMAP: 32 * 2**20}  # the most that glibc would adapt them to


class TaskBatch:
    """Jobs with their task. A plain class, which Dask ships whole instead of searching it."""

    def __init__(self, task: Callable[[list[Any]], list[Attempt]], jobs: list[Any]) -> None:
        self.task, self.jobs = task, jobs


def _run(batch: TaskBatch, meta: Any = None) -> list[Attempt]:
    with reusing_memory():
        return batch.task(batch.jobs)


def run_batches(
    batches: Sequence[TaskBatch],
    backend: str | None,
    params: dict[str, Any],
    advance: Callable[[int], None],
) -> Generator[Attempt, None, None]:
    """Yield each job's attempt in order; lazily if it can, so that an error stops the run."""
    done: Iterable[list[Attempt]]
    if backend in ("dask", "dask_lazy"):
        yield from itertools.chain.from_iterable(_on_dask(batches, params, advance))
        return
    if backend is None:
        done = map(_run, batches)
    elif backend in ("loky", "threading"):
        options = {"n_jobs": -1} | params | {"backend": backend, "return_as": "generator"}
        done = joblib.Parallel(**options)(map(joblib.delayed(_run), batches))
    else:
        done = parallelize(_run, batches, None, backend, params)
    for attempts in done:
        advance(len(attempts))
        yield from attempts


def _on_dask(
    batches: Sequence[TaskBatch], params: dict[str, Any], advance: Callable[[int], None]
) -> Iterable[list[Attempt]]:
    dask = import_extra("dask", "dask")
    tasks = [dask.delayed(_run)(batch) for batch in batches]
    scheduler = dask.base.get_scheduler(scheduler=params.get("scheduler"))
    client: Any = getattr(scheduler, "__self__", None)
    if hasattr(client, "gather"):
        futures = client.compute(tasks, **{k: v for k, v in params.items() if k != "scheduler"})
        for future, batch in zip(futures, batches, strict=True):
            future.add_done_callback(lambda _, done=batch: advance(len(done.jobs)))
        return client.gather(futures)
    with dask.callbacks.Callback(posttask=lambda _, attempts, *__: advance(len(attempts))):
        return dask.compute(*tasks, **params)


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    """Suspend the setting by which a Dask worker hands each freed array back to the system.

    Every series makes and frees its paths, so the next one would fault those pages in again.
    """
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not trim.isdecimal() or platform.libc_ver()[0] != "glibc":
        yield
        return
    mapped = os.environ.get("MALLOC_MMAP_THRESHOLD_", "")
    _mallopt(_LARGEST)
    try:
        yield
    finally:
        _mallopt({_TRIM: int(trim), _MMAP: int(mapped) if mapped.isdecimal() else _DEFAULT_MMAP})


def _mallopt(options: dict[int, int]) -> None:
    for option, size in options.items():
        ctypes.CDLL(None).mallopt(option, min(size, 2**31 - 1))
