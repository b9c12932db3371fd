"""Warnings, errors and the checks of arguments that word them."""

import difflib
import re
import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

_NOT_THE_CALLER = ("sktime_gas", "sktime", "functools", "contextlib")
# Numbers and dates, alone or in a list, but not the digits of a name such as A1[mu].
_NUMBERS = re.compile(r"(?<![\w'])-?\d[-+\d.,:e% ]*(and \d+ more)?")
_held_warnings: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)
_model: ContextVar[str] = ContextVar("model", default="")


class GASWarning(UserWarning):
    """A fit or a forecast is doubtful. The message says why, and what to try."""


class RowError(ValueError):
    """An error at one row. The engine knows its position; the caller supplies its label."""

    def __init__(self, template: str, row: int) -> None:
        super().__init__(template, row)
        self.template, self.row = template, row

    def __str__(self) -> str:
        return self.at(str(self.row))

    def at(self, label: str) -> str:
        """Return the message with the row called `label`."""
        return self.template.replace("{row}", label)


def naming_model(message: str, model: str) -> str:
    """End a message with the description of its model, unless it has it."""
    return message if model in message else f"{message} Model: {model}."


def without_model(message: str) -> str:
    """Return a message without that ending."""
    return message.partition(" Model: ")[0]


def kind_of(message: str) -> str:
    """Return what is the same in all the messages that differ only in their numbers."""
    return _NUMBERS.sub("", message)


def warn(message: str) -> None:
    """Issue a `GASWarning` that points at the first caller outside this package and sktime."""
    message = naming_model(message, _model.get())
    if (held := _held_warnings.get()) is not None:
        held.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_CALLER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GASWarning, stacklevel=level)


@contextmanager
def about(model: str) -> Iterator[None]:
    """End each warning with this description of its model, so that a search's can be told apart."""
    token = _model.set(model)
    try:
        yield
    finally:
        _model.reset(token)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings instead of issuing them, so that a worker can return them."""
    held: list[str] = []
    token = _held_warnings.set(held)
    try:
        yield held
    finally:
        _held_warnings.reset(token)


@contextmanager
def without_repeated_warnings() -> Iterator[None]:
    """Issue each distinct warning of a loop once, at its end."""
    with holding_warnings() as messages:
        yield
    for message in dict.fromkeys(messages):
        warn(message)


class Attempt(NamedTuple):
    """One series' result or error, and its warnings, so that it cannot disturb its batch."""

    result: Any
    error: Exception | None
    messages: list[str]


def attempt(task: Callable[..., Any], *arguments: Any) -> Attempt:
    """Run a task, and hold back its warnings and any error about its input."""
    with holding_warnings() as messages:
        try:
            return Attempt(task(*arguments), None, messages)
        except (ValueError, TypeError, ArithmeticError) as error:
            return Attempt(None, error, messages)


def result_of(attempted: Attempt) -> Any:
    """Issue an attempt's warnings, then return its result or raise its error."""
    for message in attempted.messages:
        warn(message)
    if attempted.error is not None:
        raise attempted.error
    return attempted.result


def check_name(what: str, name: object, choices: Iterable[Any]) -> None:
    """Refuse a name that is not among the choices, listing them and suggesting the nearest."""
    choices = list(choices)
    if isinstance(name, Hashable) and name in choices:
        return
    spelt = {str(choice).lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), spelt, n=1, cutoff=0.5)
    hint = f" Did you mean {spelt[nearest[0]]!r}?" if nearest else ""
    raise ValueError(f"Unknown {what} {name!r}.{hint} Choose from: {listing(choices, 40)}.")


def check_whole(what: str, value: Any, least: int) -> int:
    """Return `value` as an int, or refuse it if it is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_levels(levels: Any, name: str = "alpha") -> list[float]:
    """Return one probability or several as a list, each strictly between 0 and 1."""
    try:
        values = [float(level) for level in np.atleast_1d(levels)]
    except (TypeError, ValueError):
        values = []
    if not values or not all(0 < level < 1 for level in values):
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.95, not {levels!r}.")
    return values


def listing(items: Iterable[Any], most: int = 5) -> str:
    """Join the first few items for a message, and count the rest."""
    items = list(items)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest
