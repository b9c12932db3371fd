"""Runs one task on many series through sktime's parallel back ends."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sktime.utils.parallel import parallelize

from sktime_gas.engine.messages import holding_warnings, listing, warn
from sktime_gas.extras import import_extra
from sktime_gas.tables.panel import Key, Layout

_LARGEST_BATCH = 200
_FEWEST_BATCHES = 16


class Broadcast(NamedTuple):
    """Where tasks run, and whether a series that fails is skipped."""

    layout: Layout
    backend: str | None
    backend_params: dict[str, Any] | None
    skip_failures: bool

    def run(
        self, task: Callable[..., Any], jobs: Mapping[Key, tuple[Any, ...]]
    ) -> tuple[dict[Key, Any], dict[Key, str]]:
        """Return each series' result of ``task(*job)``, and the message of each that failed."""
        if self.layout.is_single:
            return {key: task(*job) for key, job in jobs.items()}, {}
        items = list(jobs.values())
        size = max(1, min(_LARGEST_BATCH, len(items) // _FEWEST_BATCHES))
        batches = [
            _Batch(task, items[start : start + size], self.skip_failures)
            for start in range(0, len(items), size)
        ]
        backend = "dask" if self.backend == "dask_lazy" else self.backend
        if backend == "dask":
            import_extra("dask", "dask")
        if backend in (None, "None"):
            done: Any = map(_run_batch, batches)  # lazily, so that an error stops the run at once
        else:
            done = parallelize(_run_batch, batches, None, backend, self.backend_params)
        results, failures = {}, {}
        warned: dict[str, list[Key]] = {}
        outcomes = (outcome for batch in done for outcome in batch)
        for key, (result, error, messages) in zip(jobs, outcomes, strict=True):
            for message in messages:
                warned.setdefault(message, []).append(key)
            if error is None:
                results[key] = result
            elif self.skip_failures:
                failures[key] = str(error)
            else:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"Series {self.layout.describe(key)}: {error}") from error
        self._report(warned, failures, len(jobs))
        return results, failures

    def _report(self, warned: dict[str, list[Key]], failures: dict[Key, str], total: int) -> None:
        for message, keys in warned.items():
            warn(f"Series {listing(map(self.layout.describe, keys))}: {message}")
        if failures:
            key, reason = next(iter(failures.items()))
            first = f"Series {self.layout.describe(key)}: {reason}"
            if len(failures) == total:
                raise ValueError(f"Every series failed. {first}")
            names = listing(map(self.layout.describe, failures))
            warn(f"Skipped {len(failures)} of {total} series: {names}. {first}")


class _Batch:
    """A plain class, which Dask ships whole instead of searching it for tasks."""

    def __init__(self, task: Callable[..., Any], jobs: list[tuple[Any, ...]], go_on: bool) -> None:
        self.task, self.jobs, self.go_on = task, jobs, go_on


def _run_batch(batch: _Batch, meta: Any = None) -> list[tuple[Any, Exception | None, list[str]]]:
    outcomes: list[tuple[Any, Exception | None, list[str]]] = []
    for job in batch.jobs:
        with holding_warnings() as messages:
            try:
                outcomes.append((batch.task(*job), None, messages))
            except (ValueError, TypeError, ArithmeticError) as error:
                outcomes.append((None, error, messages))
                if not batch.go_on:
                    break
    return outcomes
