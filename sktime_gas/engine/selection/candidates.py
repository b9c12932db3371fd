"""Gathers the entrants that suit one series."""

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
_COUNT_PRIOR, _PLAIN_PRIOR = 0.3, -3.0
_LONG_ENOUGH_FOR_SPIKES, _RECENT = 1000, 1500
_WIDTH, _FAR = 0.75, 2.5  # of the bulk in interquartile ranges, and of a spike in those widths
_SMALL_COUNT = 10
_SUPPORTS = {"identity": "real", "log": "positive", "logit": "unit", "asinh": "real"}
_SCALES = {"unit": "logit", "real": None, "binary": None}


class CandidateSet:
    """The entrants for one series, and the candidates that failed."""

    def __init__(
        self, data: SearchData, kind: DataType, observed: Array, trends: Any, combine: bool
    ) -> None:
        self._data, self._data_type, self._observed = data, kind, observed
        self._trends, self._combine = trends, combine
        self.forecasts: list[CandidateForecast] = []
        self.failures: list[tuple[str, str, ValueError]] = []
        self._hurdles: list[Candidate] = []

    def add_defaults(self, insist: bool) -> None:
        """Enter the readings that suit the kind of data. A plain t takes any value."""
        kind, y = self._data_type, self._observed
        bent = _SCALES.get(kind.name, "log")
        if insist and kind.name in ("unit", "count", "binary"):
            family = {"unit": "logitnormal", "count": "poisson", "binary": "bernoulli"}[kind.name]
            check_support(FAMILIES[family], self._data.y)
        scales = ["identity", bent] if bent and np.any(y > 0) else ["identity"]
        if self._has_spikes():
            scales.insert(1, "asinh")
        # Beside the models made for zeros, ones and small counts, the plain t is only a reserve.
        reserve = kind.name != "real" and (kind.zeros or kind.name == "binary" or not y.any())
        self._add_combination(scales[:1] if reserve else scales, False, reserve)
        if kind.zeros:
            small = kind.name == "count" and y[y > 0].mean() < _SMALL_COUNT
            self._add_combination(scales[-1:] if small else scales, True, False)
        # The rate of counts would follow a wild last value, and no trial comes after it to object.
        if kind.name == "count" and winsorized(y)[-1] == y[-1]:
            self._add_each(CountModel(self._data, self._transform("count", "count")), _COUNT_PRIOR)
        if kind.name == "binary":
            self._add_each(
                BinaryModel(self._data, self._transform("binary", "binary")), _COUNT_PRIOR
            )
        centred = y - y.mean()
        noisy = centred[1:] @ centred[:-1] < 0.3 * (centred @ centred)
        if (
            kind.name == "real"
            and noisy
            and len(y) >= _LONG_ENOUGH_FOR_LEVERAGE
            and not kind.integer_valued
        ):
            self._add_estimated(
                FAMILIES["skew_t"], self._allowed([estimated.LEVERAGE], False), kind.zeros
            )

    def add_families(self, families: list[Distribution]) -> None:
        """Enter the user's families. Zeros that one cannot take are left to a gate."""
        y, left = self._observed, []
        for family in families:
            odd = ~support_of(family).contains(y)
            amounts = bool(self._data_type.zeros and odd[y == 0].any())
            if (odd & (y != 0 if amounts else True)).any():
                left.append(family.name)
                continue
            dynamics_tried = estimated.DYNAMICS + [estimated.LEVERAGE] * (family.name == "skew_t")
            self._add_estimated(
                family, self._allowed(dynamics_tried if np.ptp(y) else dynamics_tried[:1]), amounts
            )
            if not self.forecasts:
                self._add_estimated(family, [estimated.CONSTANT], amounts)
        if len(left) == len(families):
            check_support(families[0], self._data.y)
        if left:
            warn(f"Left out {', '.join(left)}: a family must allow every value of y but its zeros.")

    def _transform(self, scale: str, support: str, amounts: bool = False) -> Transform:
        size, n = np.abs(self._observed).max(), len(self._data.y)
        extreme = scale == "identity" and support == "real" and size and not 1e-60 < size < 1e60
        origin, unit = 0.0, float(size) if extreme else 1.0  # or its square would overflow
        if scale == "asinh":
            origin, unit = self._bulk
        return Transform(
            scale, amounts, None, self._data.calendar_info.clock, 0.5, origin, unit, support, n
        )

    @cached_property
    def _bulk(self) -> tuple[float, float]:
        """The middle of the recent values, and how far most of them lie from it."""
        low, middle, high = np.quantile(self._observed[-_RECENT:], [0.25, 0.5, 0.75]).tolist()
        return middle, (high - low) * _WIDTH

    def _has_spikes(self) -> bool:
        """Tell whether a long series has far values, which a scale that shrinks them may suit."""
        continuous = self._data_type.name in ("real", "positive")
        if len(self._observed) < _LONG_ENOUGH_FOR_SPIKES or not continuous:
            return False
        middle, width = self._bulk
        return bool(np.quantile(np.abs(self._observed - middle), 0.995) > _FAR * width > 0)

    def _allowed(self, dynamics_tried: list[Dynamics], or_all: bool = True) -> list[Dynamics]:
        kept = [
            shape for shape in dynamics_tried if self._trends is None or shape.trend in self._trends
        ]
        return kept or dynamics_tried * or_all

    def _hurdle(self) -> Candidate:
        if not self._hurdles:
            model_class = BinaryModel(self._data, self._transform("hurdle", "real"))
            self._hurdles = Tuner(model_class, model_class.dynamics_tried).candidates()
        return max(self._hurdles, key=lambda candidate: candidate.shape.log_prior - candidate.cost)

    def _add_combination(self, scales: list[str], amounts: bool, reserve: bool) -> None:
        candidates = []
        for scale in scales:
            model_class = LocationModel(
                self._data, self._transform(scale, _SUPPORTS[scale], amounts)
            )
            possible = len(self._observed) - amounts * int((self._observed == 0).sum())
            if len(model_class.rows) and is_negligible(
                possible - len(model_class.rows), len(self._observed)
            ):
                dynamics_tried = self._allowed(model_class.dynamics_tried)
                candidates += Tuner(
                    model_class, dynamics_tried[:2] if reserve else dynamics_tried
                ).candidates(not reserve)
        if candidates:
            combination = combine_candidates(self._data, candidates, self._combine)
            log_prior = _PLAIN_PRIOR * (self._data_type.zeros and not amounts)
            hurdle = self._hurdle() if amounts else None
            self.forecasts.append(
                CandidateForecast(candidates, combination, hurdle, None, log_prior)
            )

    def _add_each(self, model_class: ModelClass, log_prior: float) -> None:
        dynamics_tried = self._allowed(model_class.dynamics_tried, False)
        for candidate in Tuner(model_class, dynamics_tried).candidates() if dynamics_tried else ():
            self.forecasts.append(
                CandidateForecast([candidate], log_prior=log_prior + candidate.shape.log_prior)
            )

    def _add_estimated(
        self, family: Distribution, dynamics_tried: list[Dynamics], amounts: bool
    ) -> None:
        transform = Transform(amounts=amounts, clock=self._data.calendar_info.clock)
        sets = (
            attempt(estimated.effects_for, self._data, family, transform).result
            if dynamics_tried
            else []
        )
        for found in sets or [[]]:
            for shape in dynamics_tried:
                try:
                    candidate, fit = estimated.estimated_candidate(
                        self._data, family, transform, shape, found
                    )
                except ValueError as error:
                    self.failures.append((family.name, shape.name, error))
                else:
                    self.forecasts.append(
                        CandidateForecast(
                            [candidate], None, self._hurdle() if amounts else None, fit
                        )
                    )
