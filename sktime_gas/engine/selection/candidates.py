"""Gathers the candidates that suit one series."""

from functools import cached_property
from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import Distribution, support_of
from sktime_gas.engine.forecasting.transforms import Transform
from sktime_gas.engine.messages import attempt, warn
from sktime_gas.engine.model.filter import check_support
from sktime_gas.engine.selection import estimated
from sktime_gas.engine.selection.combination import combine_candidates
from sktime_gas.engine.selection.cross_validation import SearchData
from sktime_gas.engine.selection.data_types import DataType, is_negligible, winsorized
from sktime_gas.engine.selection.model_classes import (
    BinaryModel,
    CountModel,
    LocationModel,
    ModelClass,
)
from sktime_gas.engine.selection.search_space import Dynamics
from sktime_gas.engine.selection.tuning import Candidate, Tuner
from sktime_gas.engine.selection.weighting import CandidateForecast

_LONG_ENOUGH_FOR_LEVERAGE = 250
_DISCRETE_LOG_PRIOR, _NO_HURDLE_LOG_PRIOR = 0.3, -3.0
_LONG_ENOUGH_FOR_SPIKES, _RECENT_ROWS = 1000, 1500
_SCALE_PER_IQR, _SPIKE = 0.75, 2.5  # a spike lies this many robust scales from the median
_SMALL_COUNT = 10
_SUPPORTS = {"identity": "real", "log": "positive", "logit": "unit", "asinh": "real"}
_FAMILY_OF_SUPPORT = {"unit": "logitnormal", "count": "poisson", "binary": "bernoulli"}
_NONLINEAR_SCALES = {"unit": "logit", "real": None, "binary": None}


class CandidateSet:
    """The cross-validated forecasts of one series, and the candidates that failed."""

    def __init__(
        self, data: SearchData, data_type: DataType, observed: Array, trends: Any, combine: bool
    ) -> None:
        self._data, self._data_type, self._observed = data, data_type, observed
        self._trends, self._combine = trends, combine
        self.forecasts: list[CandidateForecast] = []
        self.failures: list[tuple[str, str, ValueError]] = []
        self._hurdles: list[Candidate] = []

    def add_defaults(self, support_given: bool) -> None:
        """Add the model classes that suit the type of data. A plain t takes any value."""
        name, zeros, y = self._data_type.name, self._data_type.zeros, self._observed
        nonlinear = _NONLINEAR_SCALES.get(name, "log")
        if support_given and name in _FAMILY_OF_SUPPORT:
            check_support(FAMILIES[_FAMILY_OF_SUPPORT[name]], self._data.y)
        scales = ["identity", nonlinear] if nonlinear and np.any(y > 0) else ["identity"]
        if self._has_spikes():
            scales.insert(1, "asinh")
        # Beside the models made for zeros, ones and small counts, the plain t is only a fallback.
        fallback = name != "real" and (zeros or name == "binary" or not y.any())
        self._add_combination(scales[:1] if fallback else scales, False, fallback)
        if zeros:
            small = name == "count" and y[y > 0].mean() < _SMALL_COUNT
            self._add_combination(scales[-1:] if small else scales, True, False)
        # A count model would follow an outlier in the last row, which no origin comes after.
        if name == "count" and winsorized(y)[-1] == y[-1]:
            self._add_each(CountModel(self._data, self._transform("count", "count")))
        if name == "binary":
            self._add_each(BinaryModel(self._data, self._transform("binary", "binary")))
        centred = y - y.mean()
        noisy = centred[1:] @ centred[:-1] < 0.3 * (centred @ centred)
        long = len(y) >= _LONG_ENOUGH_FOR_LEVERAGE
        if name == "real" and noisy and long and not self._data_type.integer_valued:
            self._add_estimated(FAMILIES["skew_t"], self._allowed([estimated.LEVERAGE]), zeros)

    def add_families(self, families: list[Distribution]) -> None:
        """Add the user's families. Zeros that one cannot take are left to a hurdle."""
        y, unsuited = self._observed, []
        for family in families:
            outside = ~support_of(family).contains(y)
            amounts = bool(self._data_type.zeros and outside[y == 0].any())
            if (outside & (y != 0 if amounts else True)).any():
                unsuited.append(family.name)
                continue
            offered = estimated.DYNAMICS + [estimated.LEVERAGE] * (family.name == "skew_t")
            offered = offered if np.ptp(y) else offered[:1]
            self._add_estimated(family, self._allowed(offered) or offered, amounts)
            if not self.forecasts:
                self._add_estimated(family, [estimated.CONSTANT], amounts)
        if len(unsuited) == len(families):
            check_support(families[0], self._data.y)
        if unsuited:
            names = ", ".join(unsuited)
            warn(f"Left out {names}: a family must allow every value of y but its zeros.")

    def _transform(self, scale: str, support: str, amounts: bool = False) -> Transform:
        size, n = np.abs(self._observed).max(), len(self._data.y)
        extreme = scale == "identity" and support == "real" and size and not 1e-60 < size < 1e60
        origin, unit = 0.0, float(size) if extreme else 1.0  # or its square would overflow
        if scale == "asinh":
            origin, unit = self._median_and_scale
        clock = self._data.calendar_info.clock
        return Transform(scale, amounts, None, clock, 0.5, origin, unit, support, n)

    @cached_property
    def _median_and_scale(self) -> tuple[float, float]:
        """The median of the recent values, and a robust scale."""
        low, median, high = np.quantile(self._observed[-_RECENT_ROWS:], [0.25, 0.5, 0.75]).tolist()
        return median, (high - low) * _SCALE_PER_IQR

    def _has_spikes(self) -> bool:
        """Tell whether a long series has heavy tails, which the asinh transform may suit."""
        continuous = self._data_type.name in ("real", "positive")
        if len(self._observed) < _LONG_ENOUGH_FOR_SPIKES or not continuous:
            return False
        median, scale = self._median_and_scale
        return bool(np.quantile(np.abs(self._observed - median), 0.995) > _SPIKE * scale > 0)

    def _allowed(self, offered: list[Dynamics]) -> list[Dynamics]:
        return [d for d in offered if self._trends is None or d.trend in self._trends]

    def _hurdle(self) -> Candidate:
        if not self._hurdles:
            model_class = BinaryModel(self._data, self._transform("hurdle", "real"))
            self._hurdles = Tuner(model_class, model_class.dynamics_tried).candidates()
        return max(self._hurdles, key=lambda c: c.dynamics.log_prior - c.cost)

    def _add_combination(self, scales: list[str], amounts: bool, fallback: bool) -> None:
        candidates, y = [], self._observed
        possible = len(y) - amounts * int((y == 0).sum())
        for scale in scales:
            model = LocationModel(self._data, self._transform(scale, _SUPPORTS[scale], amounts))
            if len(model.rows) and is_negligible(possible - len(model.rows), len(y)):
                allowed = self._allowed(model.dynamics_tried) or model.dynamics_tried
                tuner = Tuner(model, allowed[:2] if fallback else allowed)
                candidates += tuner.candidates(thorough=not fallback)
        if candidates:
            combination = combine_candidates(self._data, candidates, self._combine)
            prior = _NO_HURDLE_LOG_PRIOR * (self._data_type.zeros and not amounts)
            hurdle = self._hurdle() if amounts else None
            self.forecasts.append(CandidateForecast(candidates, combination, hurdle, None, prior))

    def _add_each(self, model_class: ModelClass) -> None:
        allowed = self._allowed(model_class.dynamics_tried)
        for candidate in Tuner(model_class, allowed).candidates() if allowed else ():
            log_prior = _DISCRETE_LOG_PRIOR + candidate.dynamics.log_prior
            self.forecasts.append(CandidateForecast([candidate], log_prior=log_prior))

    def _add_estimated(self, family: Distribution, allowed: list[Dynamics], amounts: bool) -> None:
        if not allowed:
            return
        data = self._data
        transform = Transform(amounts=amounts, clock=data.calendar_info.clock)
        for effects in attempt(estimated.effects_for, data, family, transform).result or [[]]:
            for dynamics in allowed:
                try:
                    candidate, fit = estimated.candidate(data, family, transform, dynamics, effects)
                except ValueError as error:
                    self.failures.append((family.name, dynamics.name, error))
                else:
                    hurdle = self._hurdle() if amounts else None
                    self.forecasts.append(CandidateForecast([candidate], None, hurdle, fit))
