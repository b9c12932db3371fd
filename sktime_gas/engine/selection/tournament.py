"""The recipe of `AutoGASForecaster`: gathers the entrants for a series, and lets trials decide."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.distributions.traits import domain_of
from sktime_gas.engine.forecasting.ensemble import Ensemble
from sktime_gas.engine.forecasting.track import Case
from sktime_gas.engine.forecasting.views import View
from sktime_gas.engine.messages import Attempt, attempt, check_name, warn
from sktime_gas.engine.model.arguments import as_list, find_family, periods_in
from sktime_gas.engine.model.filter import check_support
from sktime_gas.engine.selection import estimated
from sktime_gas.engine.selection.contest import Contest, Entry
from sktime_gas.engine.selection.entrants import Entrant
from sktime_gas.engine.selection.evidence import History
from sktime_gas.engine.selection.kinds import KINDS, Kind, excusable, read_kind
from sktime_gas.engine.selection.menu import Shape
from sktime_gas.engine.selection.periods import find_periods
from sktime_gas.engine.selection.readings import Chance, Counts, Location, Reading
from sktime_gas.engine.selection.schedule import schedule_for
from sktime_gas.engine.selection.teams import form_team
from sktime_gas.engine.selection.verdict import decide

_LEAST_CYCLES = 1.5
_LONG_ENOUGH_FOR_LEVERAGE = 250
_COUNT_PRIOR = 1.0
_SCALES = {"unit": "logit", "real": None, "binary": None}


class Tournament:
    """Its arguments are those of `AutoGASForecaster`."""

    takes_gaps = True

    def __init__(
        self,
        sp: Any,
        distributions: Any,
        trends: Any,
        support: Any,
        combine: Any,
        verbose: Any,
        regressors: tuple[str, ...],
    ) -> None:
        check_name("support", support, ["auto", *KINDS])
        check_name("combine", combine, [True, False])
        check_name("verbose", verbose, range(4))
        self.periods = None if isinstance(sp, str) and sp == "auto" else sorted(periods_in(sp))
        self.support, self.combine, self.verbose = support, combine, verbose
        self.regressors = regressors
        self.families = (
            None if distributions is None else list(map(find_family, as_list(distributions)))
        )
        self.trends = None if trends is None else as_list(trends)
        for trend in self.trends or []:
            check_name("trend", trend, [None, "level", "damped", "linear"])
        if self.families == [] or self.trends == []:
            raise ValueError("distributions and trends must each be None or name something to try.")

    def __call__(self, cases: Sequence[Case]) -> list[Attempt]:
        with np.errstate(all="ignore"):  # a candidate that overflows gets no weight
            return [attempt(self._choose, case) for case in cases]

    def _choose(self, case: Case) -> Ensemble:
        y, timing = case.y, case.timing
        if not len(observed := y[~np.isnan(y)]):
            raise ValueError("y has no observed value: every row is missing.")
        offered = self.periods if self.periods is not None else timing.periods
        offered = find_periods(y) if offered is None else offered
        rows = len(y) - int(np.isfinite(y).argmax())
        periods = [period for period in sorted(offered) if rows >= _LEAST_CYCLES * period]
        history = History(y, case.X, timing, periods, schedule_for(y, periods, timing.horizon))
        kind = read_kind(observed, self.support)
        field = _Field(history, kind, observed, self.trends, self.combine)
        if self.families is None:
            field.enter_defaults(self.support != "auto")
        else:
            field.enter_families(self.families)
        ensemble = decide(
            history, kind, field.entrants, field.failures, self.combine, self.regressors
        )
        for number, row in enumerate(ensemble.candidates if self.verbose else (), 1):
            name, result = (
                f"{row['distribution']}, {row['dynamics']}",
                row["note"] or f"loss {row['loss']:.4g}",
            )
            print(f"Candidate {number} of {len(ensemble.candidates)}: {name} - {result}")
        if observed.min() == observed.max():
            warn("y is constant, so a model without dynamics is used, whose spread is a guess.")
        elif not any(member.fit.converged for member in ensemble.members):
            warn(
                "None of the chosen models converged, so the forecast is doubtful. See candidates_."
            )
        return ensemble


class _Field:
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
        """Enter the readings that suit the kind of data. A plain t, which takes anything, is one."""
        kind, y = self._kind, self._observed
        bent = _SCALES.get(kind.name, "log")
        if insist and kind.name in ("unit", "count", "binary"):
            family = {"unit": "logitnormal", "count": "poisson", "binary": "bernoulli"}[kind.name]
            check_support(FAMILIES[family], self._history.y)
        scales = ["identity", bent] if bent and np.any(y > 0) else ["identity"]
        self._enter_team(scales[:1] if kind.zeros else scales, amounts=False)
        if kind.zeros:
            self._enter_team(scales, amounts=True)
        if kind.name == "count":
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
        unit = float(size) if extreme else 1.0
        return View(scale, amounts, None, self._history.timing.clock, 0.5, unit, support, n)

    def _allowed(self, shapes: list[Shape], or_all: bool = True) -> list[Shape]:
        kept = [shape for shape in shapes if self._trends is None or shape.trend in self._trends]
        return kept or shapes * or_all

    def _gate(self) -> Entry:
        if not self._gates:
            reading = Chance(self._history, self._view("gate", "real"))
            self._gates = Contest(reading, reading.shapes).entries()
        return max(self._gates, key=lambda entry: entry.shape.log_prior - entry.cost)

    def _enter_team(self, scales: list[str], amounts: bool) -> None:
        entries, supports = [], {"identity": "real", "log": "positive", "logit": "unit"}
        for scale in scales:
            reading = Location(self._history, self._view(scale, supports[scale], amounts))
            possible = len(self._observed) - amounts * int((self._observed == 0).sum())
            if len(reading.rows) and excusable(possible - len(reading.rows), len(self._observed)):
                entries += Contest(reading, self._allowed(reading.shapes)).entries()
        if entries:
            team = form_team(self._history, entries, self._combine)
            self.entrants.append(Entrant(entries, team, self._gate() if amounts else None))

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
