"""Gathers the entrants that suit one series."""

from functools import cached_property
from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.distributions.traits import domain_of
from sktime_gas.engine.forecasting.views import View
from sktime_gas.engine.messages import attempt, warn
from sktime_gas.engine.model.filter import check_support
from sktime_gas.engine.selection import estimated
from sktime_gas.engine.selection.contest import Contest, Entry
from sktime_gas.engine.selection.entrants import Entrant
from sktime_gas.engine.selection.evidence import History
from sktime_gas.engine.selection.kinds import Kind, excusable
from sktime_gas.engine.selection.menu import Shape
from sktime_gas.engine.selection.outliers import tempered
from sktime_gas.engine.selection.readings import Chance, Counts, Location, Reading
from sktime_gas.engine.selection.teams import form_team

_LONG_ENOUGH_FOR_LEVERAGE = 250
_COUNT_PRIOR, _PLAIN_PRIOR = 0.3, -3.0
_LONG_ENOUGH_FOR_SPIKES, _RECENT = 1000, 1500
_WIDTH, _FAR = 0.75, 2.5  # of the bulk in interquartile ranges, and of a spike in those widths
_SMALL_COUNT = 10
_SUPPORTS = {"identity": "real", "log": "positive", "logit": "unit", "asinh": "real"}
_SCALES = {"unit": "logit", "real": None, "binary": None}


class Field:
    """The entrants for one series, and the candidates that failed."""

    def __init__(
        self, history: History, kind: Kind, observed: Array, trends: Any, combine: bool
    ) -> None:
        self._history, self._kind, self._observed = history, kind, observed
        self._trends, self._combine = trends, combine
        self.entrants: list[Entrant] = []
        self.failures: list[tuple[str, str, ValueError]] = []
        self._gates: list[Entry] = []

    def enter_defaults(self, insist: bool) -> None:
        """Enter the readings that suit the kind of data. A plain t takes any value."""
        kind, y = self._kind, self._observed
        bent = _SCALES.get(kind.name, "log")
        if insist and kind.name in ("unit", "count", "binary"):
            family = {"unit": "logitnormal", "count": "poisson", "binary": "bernoulli"}[kind.name]
            check_support(FAMILIES[family], self._history.y)
        scales = ["identity", bent] if bent and np.any(y > 0) else ["identity"]
        if self._has_spikes():
            scales.insert(1, "asinh")
        # Beside the models made for zeros, ones and small counts, the plain t is only a reserve.
        reserve = kind.name != "real" and (kind.zeros or kind.name == "binary" or not y.any())
        self._enter_team(scales[:1] if reserve else scales, False, reserve)
        if kind.zeros:
            small = kind.name == "count" and y[y > 0].mean() < _SMALL_COUNT
            self._enter_team(scales[-1:] if small else scales, True, False)
        # The rate of counts would follow a wild last value, and no trial comes after it to object.
        if kind.name == "count" and tempered(y)[-1] == y[-1]:
            self._enter_each(Counts(self._history, self._view("count", "count")), _COUNT_PRIOR)
        if kind.name == "binary":
            self._enter_each(Chance(self._history, self._view("binary", "binary")), _COUNT_PRIOR)
        centred = y - y.mean()
        noisy = centred[1:] @ centred[:-1] < 0.3 * (centred @ centred)
        if kind.name == "real" and noisy and len(y) >= _LONG_ENOUGH_FOR_LEVERAGE and not kind.whole:
            self._enter_estimated(
                FAMILIES["skew_t"], self._allowed([estimated.LEVERAGE], False), kind.zeros
            )

    def enter_families(self, families: list[Distribution]) -> None:
        """Enter the user's families. Zeros that one cannot take are left to a gate."""
        y, left = self._observed, []
        for family in families:
            odd = ~domain_of(family).contains(y)
            amounts = bool(self._kind.zeros and odd[y == 0].any())
            if (odd & (y != 0 if amounts else True)).any():
                left.append(family.name)
                continue
            shapes = estimated.SHAPES + [estimated.LEVERAGE] * (family.name == "skew_t")
            self._enter_estimated(
                family, self._allowed(shapes if np.ptp(y) else shapes[:1]), amounts
            )
            if not self.entrants:
                self._enter_estimated(family, [estimated.CONSTANT], amounts)
        if len(left) == len(families):
            check_support(families[0], self._history.y)
        if left:
            warn(f"Left out {', '.join(left)}: a family must allow every value of y but its zeros.")

    def _view(self, scale: str, support: str, amounts: bool = False) -> View:
        size, n = np.abs(self._observed).max(), len(self._history.y)
        extreme = scale == "identity" and support == "real" and size and not 1e-60 < size < 1e60
        origin, unit = 0.0, float(size) if extreme else 1.0  # or its square would overflow
        if scale == "asinh":
            origin, unit = self._bulk
        return View(scale, amounts, None, self._history.timing.clock, 0.5, origin, unit, support, n)

    @cached_property
    def _bulk(self) -> tuple[float, float]:
        """The middle of the recent values, and how far most of them lie from it."""
        low, middle, high = np.quantile(self._observed[-_RECENT:], [0.25, 0.5, 0.75]).tolist()
        return middle, (high - low) * _WIDTH

    def _has_spikes(self) -> bool:
        """Tell whether a long series has far values, which a scale that shrinks them may suit."""
        continuous = self._kind.name in ("real", "positive")
        if len(self._observed) < _LONG_ENOUGH_FOR_SPIKES or not continuous:
            return False
        middle, width = self._bulk
        return bool(np.quantile(np.abs(self._observed - middle), 0.995) > _FAR * width > 0)

    def _allowed(self, shapes: list[Shape], or_all: bool = True) -> list[Shape]:
        kept = [shape for shape in shapes if self._trends is None or shape.trend in self._trends]
        return kept or shapes * or_all

    def _gate(self) -> Entry:
        if not self._gates:
            reading = Chance(self._history, self._view("gate", "real"))
            self._gates = Contest(reading, reading.shapes).entries()
        return max(self._gates, key=lambda entry: entry.shape.log_prior - entry.cost)

    def _enter_team(self, scales: list[str], amounts: bool, reserve: bool) -> None:
        entries = []
        for scale in scales:
            reading = Location(self._history, self._view(scale, _SUPPORTS[scale], amounts))
            possible = len(self._observed) - amounts * int((self._observed == 0).sum())
            if len(reading.rows) and excusable(possible - len(reading.rows), len(self._observed)):
                shapes = self._allowed(reading.shapes)
                entries += Contest(reading, shapes[:2] if reserve else shapes).entries(not reserve)
        if entries:
            team = form_team(self._history, entries, self._combine)
            log_prior = _PLAIN_PRIOR * (self._kind.zeros and not amounts)
            gate = self._gate() if amounts else None
            self.entrants.append(Entrant(entries, team, gate, None, log_prior))

    def _enter_each(self, reading: Reading, log_prior: float) -> None:
        shapes = self._allowed(reading.shapes, False)
        for entry in Contest(reading, shapes).entries() if shapes else ():
            self.entrants.append(Entrant([entry], log_prior=log_prior + entry.shape.log_prior))

    def _enter_estimated(self, family: Distribution, shapes: list[Shape], amounts: bool) -> None:
        view = View(amounts=amounts, clock=self._history.timing.clock)
        sets = attempt(estimated.effects_for, self._history, family, view).result if shapes else []
        for found in sets or [[]]:
            for shape in shapes:
                try:
                    entry, fit = estimated.estimated_entry(
                        self._history, family, view, shape, found
                    )
                except ValueError as error:
                    self.failures.append((family.name, shape.name, error))
                else:
                    self.entrants.append(
                        Entrant([entry], None, self._gate() if amounts else None, fit)
                    )
