"""Runs one task on many series, and gathers their warnings and failures."""

from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

from sktime_gas.engine.messages import Attempt, attempt, kind_of, listing, warn
from sktime_gas.panel.layout import Key, Layout
from sktime_gas.panel.progress import progress
from sktime_gas.panel.workers import BatchTask, TaskBatch, run_batches

_MOST_SERIES = 256  # in a batch
_FEWEST_SERIES = 16  # unless workers would idle: the engine runs this many side by side
_MOST_ROWS = 100_000  # in a batch
_FEWEST_BATCHES = 16  # for workers to share
_open_report: ContextVar["WarningReport | None"] = ContextVar("open_report", default=None)


class Executor(NamedTuple):
    """Where tasks run, and whether a series that fails is skipped."""

    layout: Layout
    backend: str | None
    backend_params: dict[str, Any] | None
    skip_failures: bool

    def run(
        self, task: Callable[..., Any], jobs: Mapping[Key, tuple[Any, ...]], description: str
    ) -> dict[Key, Any]:
        """Return ``task(*job)`` for each series that is not skipped."""
        if self.layout.is_single or not jobs:
            return {key: task(*job) for key, job in jobs.items()}
        # Alone, each series is a batch of its own, so that an error stops the run at once.
        rows = None if self._is_serial else 1
        return self.run_batched(partial(_one_by_one, task), jobs, rows, description)[0]

    def attempts(self, task: BatchTask, jobs: Mapping[Any, Any], rows: int) -> dict[Any, Attempt]:
        """Do as `run_batched`, but report and raise nothing."""
        with closing(self._start(task, list(jobs.values()), rows, lambda _: None)) as attempts:
            return dict(zip(jobs, attempts, strict=True))

    def _start(
        self, task: BatchTask, items: list[Any], rows: int | None, advance: Callable[[int], None]
    ) -> Generator[Attempt, None, None]:
        size = self._batch_size(len(items), rows) if rows else 1
        batches = [TaskBatch(task, items[at : at + size]) for at in range(0, len(items), size)]
        backend = self.backend if batches and not self._is_serial else None
        return run_batches(batches, backend, self.backend_params or {}, advance)

    @property
    def _is_serial(self) -> bool:
        return self.backend in (None, "None")

    def _batch_size(self, count: int, rows: int) -> int:
        size = min(_MOST_SERIES, max(_FEWEST_SERIES, _MOST_ROWS * count // rows))
        return size if self._is_serial else max(1, min(size, count // _FEWEST_BATCHES))

    def run_batched(
        self, task: BatchTask, jobs: Mapping[Key, Any], rows: int | None, description: str
    ) -> tuple[dict[Key, Any], dict[Key, str]]:
        """Return each series' result, and the message of each that failed.

        The task takes a list of jobs. The batches are sized by the number of `rows` in all the
        jobs, and without that each job is a batch.
        """
        items, results, failures = list(jobs.values()), {}, {}
        with (
            reporting(self.layout) as report,
            progress(len(items), description, "series") as advance,
            closing(self._start(task, items, rows, advance)) as attempts,
        ):
            for key, (result, error, messages) in zip(jobs, attempts, strict=True):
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


def _one_by_one(task: Callable[..., Any], jobs: list[tuple[Any, ...]]) -> list[Attempt]:
    return [attempt(task, *job) for job in jobs]


class EverySeriesFailed(ValueError):
    """No series is left to go on with."""


class WarningReport:
    """The warnings and failures of each series in one call."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.failures: dict[Key, str] = {}
        self._keys: set[Key] = set()
        self._kinds: dict[str, dict[Key, str]] = {}

    def __enter__(self) -> "WarningReport":
        self._token = _open_report.set(self)
        return self

    def __exit__(self, error: object, *_: object) -> None:
        _open_report.reset(self._token)
        if error is None:
            self._issue()

    def add(self, key: Key, messages: Iterable[str]) -> None:
        """Record a series' warnings. Those that differ only in their numbers are of one kind."""
        self._keys.add(key)
        for message in messages:
            self._kinds.setdefault(kind_of(message), {}).setdefault(key, message)

    def fail(self, key: Key, reason: str) -> None:
        """Record why a series is skipped."""
        self._keys.add(key)
        self.failures[key] = reason

    def check_any_succeeded(self, failures: Mapping[Key, str], total: int) -> None:
        """Refuse to go on without any series."""
        if failures and len(failures) == total:
            raise EverySeriesFailed(f"Every series failed. {self._first_message(failures)}")

    def _issue(self) -> None:
        """Warn once for each kind of warning, and once for the failures."""
        for messages in self._kinds.values():
            names, alike = self._names(messages), set(messages.values())
            if len(alike) == 1:
                warn(f"Series {names}: {alike.pop()}")
            else:
                warn(f"Series {names} have warnings like this. {self._first_message(messages)}")
        if self.failures:
            count, names = f"{len(self.failures)} of {len(self._keys)}", self._names(self.failures)
            warn(f"Skipped {count} series: {names}. {self._first_message(self.failures)}")

    def _names(self, keys: Iterable[Key]) -> str:
        return listing(map(self.layout.describe, keys))

    def _first_message(self, messages: Mapping[Key, str]) -> str:
        key, message = next(iter(messages.items()))
        return f"Series {self.layout.describe(key)}: {message}"


def reporting(layout: Layout) -> AbstractContextManager[WarningReport]:
    """Open a report, which is issued at the end. Work within other work adds to the outer one."""
    report = _open_report.get()
    if report is not None and report.layout.columns == layout.columns:
        return nullcontext(report)
    return WarningReport(layout)
