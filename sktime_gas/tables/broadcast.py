"""Runs one task on many series, in batches."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

from sktime_gas.engine.messages import Attempt, attempt, warn
from sktime_gas.tables.outcomes import reporting
from sktime_gas.tables.panel import Key, Layout
from sktime_gas.tables.progress import progress
from sktime_gas.tables.workers import Batch, run_batches

_MOST_SERIES = 256
_FEWEST_SERIES = 16  # unless workers would idle: the engine runs this many side by side
_MOST_ROWS = 100_000
_FEWEST_BATCHES = 16  # for workers to share


class Broadcast(NamedTuple):
    """Where tasks run, and whether a series that fails is skipped."""

    layout: Layout
    backend: str | None
    backend_params: dict[str, Any] | None
    skip_failures: bool

    def run(
        self, task: Callable[..., Any], jobs: Mapping[Key, tuple[Any, ...]], doing: str = "Working"
    ) -> tuple[dict[Key, Any], dict[Key, str]]:
        """Return each series' result of ``task(*job)``, and the message of each that failed."""
        if self.layout.is_single:
            return {key: task(*job) for key, job in jobs.items()}, {}
        size = 1 if self._is_serial else self._batch_size(len(jobs), 1)
        return self._gather(partial(_one_by_one, task), jobs, size, doing)

    def run_batched(
        self,
        task: Callable[[list[Any]], list[Attempt]],
        jobs: Mapping[Key, Any],
        rows: int,
        doing: str,
    ) -> tuple[dict[Key, Any], dict[Key, str]]:
        """Do as `run`, for a task that takes a list of jobs. They hold this many rows in all."""
        if self.layout.is_single:
            [key], [outcome] = jobs, task(list(jobs.values()))
            return {key: result_of(outcome)}, {}
        return self._gather(task, jobs, self._batch_size(len(jobs), rows), doing)

    @property
    def _is_serial(self) -> bool:
        return self.backend in (None, "None")

    def _batch_size(self, count: int, rows: int) -> int:
        size = min(_MOST_SERIES, max(_FEWEST_SERIES, _MOST_ROWS * count // max(rows, 1)))
        return size if self._is_serial else max(1, min(size, count // _FEWEST_BATCHES))

    def _gather(
        self, task: Callable[..., list[Attempt]], jobs: Mapping[Key, Any], size: int, doing: str
    ) -> tuple[dict[Key, Any], dict[Key, str]]:
        items, results, failures = list(jobs.values()), {}, {}
        batches = [Batch(task, items[start : start + size]) for start in range(0, len(items), size)]
        with (
            reporting(self.layout) as report,
            progress(len(jobs), doing, "series") as advance,
            closing(self._outcomes(batches, advance)) as outcomes,  # type: ignore[type-var]
        ):
            for key, (result, error, messages) in zip(jobs, outcomes, strict=True):
                report.add(key, messages)
                if error is None:
                    results[key] = result
                elif self.skip_failures:
                    failures[key] = str(error)
                    report.fail(key, failures[key])
                else:
                    kind = TypeError if isinstance(error, TypeError) else ValueError
                    raise kind(f"Series {self.layout.describe(key)}: {error}") from error
            report.check_any_succeeded(failures, len(jobs))
        return results, failures

    def _outcomes(self, batches: list[Batch], advance: Callable[[int], None]) -> Iterator[Attempt]:
        backend = None if self._is_serial else self.backend
        for outcomes in run_batches(batches, backend, self.backend_params or {}, advance):
            yield from outcomes


def result_of(outcome: Attempt) -> Any:
    """Issue an attempt's warnings, then return its result or raise its error."""
    for message in outcome.messages:
        warn(message)
    if outcome.error is not None:
        raise outcome.error
    return outcome.result


def _one_by_one(task: Callable[..., Any], jobs: list[tuple[Any, ...]]) -> list[Attempt]:
    return [attempt(task, *job) for job in jobs]
