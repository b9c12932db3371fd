"""Fits every candidate to a series and weighs them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.distributions.support import SUPPORTS
from sktime_gas.engine.distributions.traits import domain_of
from sktime_gas.engine.forecasting.ensemble import Ensemble, Member
from sktime_gas.engine.forecasting.track import Case
from sktime_gas.engine.messages import Attempt, attempt, check_name, warn
from sktime_gas.engine.model.arguments import as_list, find_family, periods_in, seasons_for
from sktime_gas.engine.model.filter import check_support
from sktime_gas.engine.model.structure import Season
from sktime_gas.engine.selection import menu
from sktime_gas.engine.selection.candidate import Scored, fit_candidate, structure, widened
from sktime_gas.engine.selection.seasons import Pattern, seasonal_patterns
from sktime_gas.engine.selection.zeros import amounts, zero_pattern

_TEMPERATURE = 20.0  # weights are exp(-AIC / this); Akaike's own 2 trusts one model too much
_SMALLEST_WEIGHT = 0.01
_LONG_HARMONICS = 24


class Tournament:
    """The recipe of `AutoGASForecaster`, whose arguments these are."""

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
        check_name("support", support, ["auto", *menu.FAMILIES_BY_SUPPORT])
        check_name("combine", combine, [True, False])
        check_name("verbose", verbose, range(4))
        self.periods, self.regressors = sorted(periods_in(sp)), regressors
        self.support, self.combine, self.verbose = support, combine, verbose
        self.families = (
            None if distributions is None else list(map(find_family, as_list(distributions)))
        )
        self.trends = None if trends is None else as_list(trends)
        for trend in self.trends or []:
            check_name("trend", trend, [None, "level", "damped", "linear"])
        if self.families == [] or self.trends == []:
            raise ValueError("distributions and trends must each be None or name something to try.")

    takes_gaps = False

    def __call__(self, cases: Sequence[Case]) -> list[Attempt]:
        return [attempt(self._choose, case.y, case.X) for case in cases]

    def _choose(self, y: Array, X: Array) -> Ensemble:
        observed = y[~np.isnan(y)]
        if not len(observed):
            raise ValueError("y has no observed value: every row is missing.")
        support = menu.read_support(observed) if self.support == "auto" else self.support
        families = self._families(support, y, observed)
        inflated = any("p_zero" in family.names for family in families)
        zeros = zero_pattern(y, self.periods) if inflated else ()
        patterns = {family: self._seasons(family, y, X, len(zeros)) for family in families}
        rows: list[dict[str, Any]] = []
        scores, errors = {}, []
        plans = list(self._plans(patterns, observed))
        for number, (family, shape) in enumerate(plans, 1):
            row: dict[str, Any] = {"distribution": family.name, "dynamics": shape.name}
            try:
                spec = structure(family, shape, len(observed), self.regressors, zeros)
                seasons = {} if shape.additive else patterns[family]
                scores[len(rows)] = scored = fit_candidate(spec, shape, seasons, y, X)
                row |= _describe(scored)
            except ValueError as error:
                errors.append(error)
                row["note"] = str(error)
            rows.append(row)
            if self.verbose:
                result = row.get("note") or f"AIC {row['aic']:.2f}"
                print(f"Candidate {number} of {len(plans)}: {family.name}, {shape.name} - {result}")
            if number == len(plans) and not scores and shape != menu.CONSTANT:
                plans.append((families[0], menu.CONSTANT))
        if not scores:
            raise errors[-1]
        weights = self._weights(scores, len(observed))
        for position, row in enumerate(rows):
            row["weight"] = weights.get(position, 0.0)
        fits = tuple(widened(scores[position], len(observed)) for position in weights)
        if np.ptp(observed) == 0:
            warn("y is constant, so a model without dynamics is used, whose spread is a guess.")
        elif not any(fit.converged for fit in fits):
            warn(
                "None of the chosen models converged, so the forecast is doubtful. See candidates_."
            )
        pairs = zip(fits, weights.items(), strict=True)
        members = tuple(Member(fit, w, w, candidate=row) for fit, (row, w) in pairs)
        return Ensemble(members, tuple(rows), _range(support, observed))

    def _families(self, support: str, y: Array, observed: Array) -> list[Distribution]:
        """Return families that can take the data and whose likelihoods can be compared."""
        if self.families is None and np.ptp(observed) == 0 and not SUPPORTS[support].discrete:
            return [FAMILIES["normal"]]
        wanted = self.families or menu.FAMILIES_BY_SUPPORT[support]
        able = [family for family in wanted if domain_of(family).contains(observed).all()]
        if not able:
            check_support(wanted[0], y)

        # A mass and a density are in different units, so one kind must be chosen beforehand.
        def measure(family: Distribution) -> tuple[bool, bool]:
            return domain_of(
                family
            ).discrete, family.support == "nonnegative" and observed.min() == 0

        preferred = measure(menu.FAMILIES_BY_SUPPORT[support][0])
        chosen = preferred if preferred in map(measure, able) else measure(able[0])
        kept = [family for family in able if measure(family) == chosen]
        if self.families and len(kept) < len(wanted):
            left = ", ".join(family.name for family in wanted if family not in kept)
            warn(
                f"Left out {left}: a family must allow every value of y, and a likelihood of "
                "masses cannot be compared with one of densities."
            )
        return kept

    def _plans(
        self, patterns: dict[Distribution, dict[Season, Pattern]], observed: Array
    ) -> Iterator[tuple[Distribution, menu.Shape]]:
        for family, seasons in patterns.items():
            shapes = menu.shapes_for(family, observed, bool(seasons), bool(self.regressors))
            if family.name == "skew_t" and self.families is None and not shapes[-1].leverage:
                continue  # by default it is only for returns
            if self.trends is not None:
                shapes = menu.with_trends(shapes, self.trends)
            yield from ((family, shape) for shape in shapes)

    def _seasons(
        self, family: Distribution, y: Array, X: Array, zero_period: int
    ) -> dict[Season, Pattern]:
        """Return the seasons that the data are long enough for, and show."""
        periods = [period for period in self.periods if len(y) >= 1.5 * period]
        observed = y[~np.isnan(y)]
        if not periods or np.ptp(observed) == 0:
            return {}
        seasons = seasons_for(periods, harmonics=[None] + [_LONG_HARMONICS] * len(periods[1:]))
        spec = structure(family, menu.CONSTANT, 0, self.regressors)
        weakest = menu.weakest_season(family, observed)
        if zero_period and "p_zero" in family.names:  # which then accounts for the zeros
            y = amounts(y, zero_period)
        found = seasonal_patterns(replace(spec, seasons=seasons, trend="level"), y, X)
        return {s: p for s, p in zip(seasons, found, strict=True) if p.strength > weakest}

    def _weights(self, scores: dict[int, Scored], n_obs: int) -> dict[int, float]:
        """Return the weights that are not negligible, largest first."""
        order = sorted(scores, key=lambda position: scores[position].aic)
        excess = np.array([scores[position].aic - scores[order[0]].aic for position in order])
        # Differences grow with the rows, but say no more about distant steps.
        weights = np.exp(-excess / (_TEMPERATURE * max(1.0, n_obs / 300) ** 0.5))
        weights = (
            weights[weights >= _SMALLEST_WEIGHT * weights.sum()] if self.combine else weights[:1]
        )
        return dict(zip(order, (weights / weights.sum()).tolist(), strict=False))


def _describe(scored: Scored) -> dict[str, Any]:
    spec = scored.fit.model.spec
    return {
        "trend": spec.trend or "none",
        "sp": tuple(season.period for season in spec.seasons),
        "time_varying": tuple(spec.family.names[i] for i in spec.varying),
        "loglik": scored.loglik,
        "n_coefficients": scored.size,
        "aic": scored.aic,
        "converged": scored.fit.converged,
        "note": "",
    }


def _range(support: str, observed: Array) -> tuple[float, float]:
    """Return the range that forecasts are held to, which not every family keeps by itself."""
    if support != "positive" or observed.min() < 0:
        return -np.inf, np.inf
    return 0.0, 1.0 if observed.max() == 1 else np.inf
