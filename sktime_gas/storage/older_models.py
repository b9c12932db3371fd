"""Automatic fits from formats 1 to 3, whose models the search no longer makes.

What today's classes can express exactly is converted to them. The rest is kept here as subclasses,
whose own fields are saved again under the same keys.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sktime_gas.automatic.forecasting.ensemble import Calibration, Member
from sktime_gas.automatic.forecasting.known_effects import Effects
from sktime_gas.automatic.forecasting.row_times import RowTimes
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Parameter
from sktime_gas.engine.distributions.derived import ReparametrizedFamily
from sktime_gas.engine.distributions.negative_binomial import NegativeBinomialMean
from sktime_gas.engine.distributions.student_t import LogT
from sktime_gas.engine.estimation.inference import Curvature
from sktime_gas.engine.estimation.maximum_likelihood import Fit
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.forecasting.components import regressor_effects, regressor_labels
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.model.timeline import Clock, clock_time

_LEAST_EXPOSURE = 0.02


class TrimmedLogT(LogT):
    """The log-t of format 1, whose tail the forecast compresses."""

    name = "trimmed_log_t"


class ExposedCounts(ReparametrizedFamily):
    """The negative binomial of format 3, whose `exposure` is a parameter that an offset sets."""

    name = "exposed_counts"
    base = NegativeBinomialMean()
    parameters = (Parameter("rate", 0), base.parameters[1], Parameter("exposure", 0, role="shape"))
    support = "count"

    def to_base(self, rate: Value, dispersion: Value, exposure: Value) -> Value:
        return rate * exposure, dispersion

    def information(self, rate: Value, dispersion: Value, exposure: Value) -> list[list[Value]]:
        # Half way to a usual row's exposure, so that a quiet row says little about the rate.
        own = exposure * (1 + exposure) / 2 / self.var(rate, dispersion, exposure)
        return [[own], [0, 1], [0, 0, 1]]

    def guess(self, y: Array) -> list[float]:
        return [*self.base.guess(y), 1.0]


@dataclass(frozen=True, eq=False)
class Format1Transform(Transform):
    """The model takes X itself, and then any known `cycle` in the log odds of a zero."""

    cycle: tuple[float, ...] = ()

    beyond_range = "is extrapolated, and may be absurd"

    def design(self, times: RowTimes, X: Array) -> Array:
        cycle = [np.take(self.cycle, times.rows, mode="wrap")] if self.cycle else []
        return np.column_stack([X[len(X) - len(times.rows) :], *cycle])


@dataclass(frozen=True, eq=False)
class SpreadTransform(Transform):
    """The model has a second regressor: the effects on its `spread`, whose sum has a `bound`.

    In format 2, all effects also follow one `clock`, and those on counts are `shares` of the mean.
    """

    spread: Effects | None = None
    bound: float = np.inf
    clock: Clock = ()
    shares: bool = False

    def offset(self, each: list[Array], count: int) -> Array:
        if self.shares:
            each = [np.log(np.maximum(1 + effect, _LEAST_EXPOSURE)) for effect in each]
        return super().offset(each, count)

    def clocked(self, times: RowTimes) -> RowTimes:
        """Return the rows as the effects count them."""
        return RowTimes(clock_time(self.clock, times.rows), None) if self.clock else times

    def design(self, times: RowTimes, X: Array) -> Array:
        times = self.clocked(times)
        wider = sum(self.spread.each(times, X) if self.spread else (), np.zeros(len(times.rows)))
        return np.c_[super().design(times, X), np.clip(wider, -self.bound, self.bound)]


class PathCalibration(Calibration):
    """Format 2 forecasts from the model's own paths, and its factor is on top of their growth."""

    @property
    def by_rank(self) -> bool:
        return False

    def path_scale(self, params: Array, added: Array, carried: Array) -> tuple[Array, Value]:
        return np.sqrt(params[1] + added), np.sqrt(1 + carried)


@dataclass(frozen=True)
class PenalisedOptions(Options):
    """The estimation had normal priors: a mean and a standard deviation by label."""

    priors: dict[str, tuple[float, float]] = field(default_factory=dict)


class _PenalisedFilter(FittedFilter):
    def curvature(self) -> Curvature:
        curvature, position = super().curvature(), self.model.recursion.coefficients.position
        for label, (mean, sd) in getattr(self.fit.options, "priors", {}).items():
            curvature.coordinates.mapping.priors[..., position[label]] = mean, sd**-2.0
        return curvature


class OlderMember(Member):
    """A member that has one of the transforms above, or priors."""

    @property
    def filter_class(self) -> type[FittedFilter]:
        return _PenalisedFilter

    def named_effects(
        self, times: RowTimes, X: Array, regressors: tuple[str, ...], means: Array
    ) -> list[tuple[str, Array]]:
        if isinstance(self.transform, Format1Transform):
            labels = regressor_labels(regressors, ["level"])
            model = self.fit.model
            X = np.c_[X, np.zeros(len(X))]  # any cycle is no regressor of the user's
            effects = regressor_effects(model, X, model.spec.primary)
            return [(labels[j], effect) for j, effect in effects.items() if j < len(labels)]
        if isinstance(self.transform, SpreadTransform):
            times = self.transform.clocked(times)
        return super().named_effects(times, X, regressors, means)


def options_of(priors: Any = None, **rest: Any) -> Options:
    """Return saved options, with their priors if they had any."""
    return PenalisedOptions(**rest, priors=priors) if priors else Options(**rest)


def transform_of(**saved: Any) -> Transform:
    """Return a saved transform."""
    if "cycle" in saved or saved["effects"] is None:
        return Format1Transform(cycle=saved.get("cycle", ()))
    if saved["scale"] == "count":
        saved |= {"scale": "rate", "shares": True}
    return SpreadTransform(**saved) if "spread" in saved else Transform(**saved)


def calibration_of(by_rank: bool = True, **rest: Any) -> Calibration:
    """Return a saved calibration."""
    return Calibration(**rest) if by_rank else PathCalibration(**rest)


def member_of(fit: Fit, transform: Transform, **rest: Any) -> Member:
    """Return a saved member."""
    is_older = type(transform) is not Transform or type(fit.options) is not Options
    return (OlderMember if is_older else Member)(fit, transform=transform, **rest)
