"""Hands batches to sktime's parallel back ends, and reports each batch as it finishes."""

import contextlib
import ctypes
import os
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import joblib
from sktime.utils.parallel import parallelize

from sktime_gas.engine.messages import Attempt
from sktime_gas.extras import import_extra

_TRIM, _MAP = -1, -3  # the options of glibc's mallopt
_FIRST_MAP = 128 * 2**10
_ROOMY = {_TRIM: 64 * 2**20, _MAP: 32 * 2**20}  # the most that glibc would adapt them to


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
) -> Iterable[list[Attempt]]:
    """Return the batches' outcomes in order; lazily if it can, so that an error stops the run."""
    if backend is None:
        return _counting(map(_run, batches), advance)
    if backend in ("dask", "dask_lazy"):
        return _on_dask(batches, params, advance)
    if backend in ("loky", "threading"):
        options = {"n_jobs": -1} | params | {"backend": backend, "return_as": "generator"}
        return _counting(joblib.Parallel(**options)(map(joblib.delayed(_run), batches)), advance)
    return _counting(parallelize(_run, batches, None, backend, params), advance)


def _counting(
    done: Iterable[list[Attempt]], advance: Callable[[int], None]
) -> Iterator[list[Attempt]]:
    for outcomes in done:
        advance(len(outcomes))
        yield outcomes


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
    with dask.callbacks.Callback(posttask=lambda _, outcomes, *__: advance(len(outcomes))):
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
    _configure(_ROOMY)
    try:
        yield
    finally:
        _configure({_TRIM: int(trim), _MAP: int(mapped) if mapped.isdecimal() else _FIRST_MAP})


def _configure(options: dict[int, int]) -> None:
    for option, size in options.items():
        ctypes.CDLL(None).mallopt(option, min(size, 2**31 - 1))
