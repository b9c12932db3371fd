"""Gathers the warnings and failures of many series, to tell each kind once."""

import re
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar

from sktime_gas.engine.messages import listing, warn
from sktime_gas.tables.panel import Key, Layout

# Numbers and dates, alone or in a list, but not the digits of a name such as A1[mu].
_FIGURES = re.compile(r"(?<![\w'])-?\d[-+\d.,:e% ]*(and \d+ more)?")
_open_report: ContextVar["Report | None"] = ContextVar("open_report", default=None)


class EverySeriesFailed(ValueError):
    """No series is left to go on with."""


class Report:
    """What happened to each series in one call."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.failures: dict[Key, str] = {}
        self._keys: set[Key] = set()
        self._kinds: dict[str, dict[Key, str]] = {}

    def __enter__(self) -> "Report":
        self._token = _open_report.set(self)
        return self

    def __exit__(self, error: object, *_: object) -> None:
        _open_report.reset(self._token)
        if error is None:
            self._issue()

    def add(self, key: Key, messages: Iterable[str]) -> None:
        """Record a series' warnings. Those that differ only in their figures are of one kind."""
        self._keys.add(key)
        for message in messages:
            self._kinds.setdefault(_FIGURES.sub("", message), {}).setdefault(key, message)

    def fail(self, key: Key, reason: str) -> None:
        """Record why a series is skipped."""
        self._keys.add(key)
        self.failures[key] = reason

    def check_any_succeeded(self, failures: Mapping[Key, str], total: int) -> None:
        """Refuse to go on without any series."""
        if failures and len(failures) == total:
            raise EverySeriesFailed(f"Every series failed. {self._first(failures)}")

    def _issue(self) -> None:
        """Warn once for each kind of warning, and once for the failures."""
        for messages in self._kinds.values():
            names, alike = self._names(messages), set(messages.values())
            if len(alike) == 1:
                warn(f"Series {names}: {alike.pop()}")
            else:
                warn(f"Series {names} have warnings like this. {self._first(messages)}")
        if self.failures:
            count, names = f"{len(self.failures)} of {len(self._keys)}", self._names(self.failures)
            warn(f"Skipped {count} series: {names}. {self._first(self.failures)}")

    def _names(self, keys: Iterable[Key]) -> str:
        return listing(map(self.layout.describe, keys))

    def _first(self, messages: Mapping[Key, str]) -> str:
        key, message = next(iter(messages.items()))
        return f"Series {self.layout.describe(key)}: {message}"


def reporting(layout: Layout) -> AbstractContextManager[Report]:
    """Open a report, which is issued at the end. Work within other work adds to the outer one."""
    report = _open_report.get()
    if report is not None and report.layout.columns == layout.columns:
        return nullcontext(report)
    return Report(layout)
