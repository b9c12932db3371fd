"""Hands batches to sktime's parallel back ends, and reports each batch as it finishes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import joblib
from sktime.utils.parallel import parallelize

from sktime_gas.engine.messages import Attempt
from sktime_gas.extras import import_extra
from sktime_gas.tables.allocator import reusing_memory


class Batch:
    """Jobs with their task. A plain class, which Dask ships whole instead of searching it."""

    def __init__(self, task: Callable[[list[Any]], list[Attempt]], jobs: list[Any]) -> None:
        self.task, self.jobs = task, jobs


def _run(batch: Batch, meta: Any = None) -> list[Attempt]:
    with reusing_memory():
        return batch.task(batch.jobs)


def run_batches(
    batches: Sequence[Batch],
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
    batches: Sequence[Batch], params: dict[str, Any], advance: Callable[[int], None]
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
