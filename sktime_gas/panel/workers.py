"""Hands batches to sktime's parallel back ends, and reports each batch as it finishes."""

import contextlib
import itertools
import multiprocessing
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any

import joblib
from sktime.utils.parallel import backend_dict, parallelize

from sktime_gas.engine.messages import Attempt, check_name
from sktime_gas.extras import import_extra

BatchTask = Callable[[list[Any]], list[Attempt]]


class TaskBatch:
    """Jobs with their task. A plain class, which Dask ships whole instead of searching it."""

    def __init__(self, task: BatchTask, jobs: list[Any]) -> None:
        self.task, self.jobs = task, jobs


def _run(batch: TaskBatch, meta: Any = None) -> list[Attempt]:
    return batch.task(batch.jobs)


def run_batches(
    batches: Sequence[TaskBatch],
    backend: str | None,
    params: dict[str, Any],
    advance: Callable[[int], None],
) -> Generator[Attempt, None, None]:
    """Yield each job's attempt in order; lazily if it can, so that an error stops the run."""
    check_name("backend:parallel", str(backend), backend_dict)
    with contextlib.nullcontext() if backend is None else _leaving_start_method_open():
        if backend in ("dask", "dask_lazy"):
            yield from itertools.chain.from_iterable(_on_dask(batches, params, advance))
            return
        done: Iterable[list[Attempt]]
        if backend is None:
            done = (batch.task(batch.jobs) for batch in batches)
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
    # Given to this call alone: a callback that is registered also sees other threads' tasks.
    counter = None, None, None, lambda _, attempts, *__: advance(len(attempts)), None
    callbacks = [*params.get("callbacks", dask.callbacks.Callback.active), counter]
    return dask.compute(*tasks, **params | {"callbacks": callbacks})


@contextlib.contextmanager
def _leaving_start_method_open() -> Iterator[None]:
    """Undo a back end's fixing of how processes start. joblib fixes it even for threads."""
    was_open = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if was_open:
            multiprocessing.set_start_method(None, force=True)
