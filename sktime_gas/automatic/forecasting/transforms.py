"""How a model of an automatic fit sees y: on what scale, and with what known effects."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from sktime_gas.automatic.forecasting.known_effects import Effects
from sktime_gas.automatic.forecasting.row_times import RowTimes
from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.support import SUPPORTS
from sktime_gas.engine.messages import RowError

OFFSETS = ("offset",)  # a model's one regressor, which is the sum of its effects
_LEAST_PROBABILITY = 0.002
# Each scale's increasing function, its inverse, and the log of the inverse's derivative.
_SCALES: dict[str, tuple[Callable[[Array], Array], ...]] = {
    "identity": (np.asarray, np.asarray, lambda f: 0 * f),
    "log": (np.log, np.exp, np.asarray),
    "logit": (special.logit, special.expit, lambda f: f - 2 * np.logaddexp(0, f)),
    "asinh": (np.arcsinh, np.sinh, lambda f: np.logaddexp(f, -f) - np.log(2)),
}


def probability_offset(base_rate: Value, effect: Array) -> Array:
    """Return the change in the log odds that adds this effect to a probability."""
    least = np.minimum(_LEAST_PROBABILITY, np.minimum(base_rate, 1 - base_rate))
    return special.logit(np.clip(base_rate + effect, least, 1 - least)) - special.logit(base_rate)


@dataclass(frozen=True, eq=False)
class Transform:
    """Turns y and X into a model's inputs: a target, and an offset as its regressor.

    `scale` names one of the scales above, or is "rate" for effects on the log of a count's mean. It
    is "binary" for effects on a probability that is `base_rate` without them, or "hurdle" if that
    is the probability that y is not zero.
    """

    scale: str = "identity"
    amounts: bool = False  # whether zeros count as missing, since a hurdle accounts for them
    effects: Effects = field(default_factory=Effects)
    base_rate: float = 0.5
    origin: float = 0.0
    unit: float = 1.0
    support: str = "real"  # the values that the model can take
    strict_from: int = 0  # before this row, the few that it cannot take count as missing

    beyond_range = "is held at that of the nearest known ones"  # the effect of an unusual X

    @property
    def _functions(self) -> tuple[Callable[[Array], Array], ...]:
        return _SCALES.get(self.scale, _SCALES["identity"])

    def forward(self, y: Array) -> Array:
        """Measure y from the origin in its unit, and put that on the model's scale."""
        moved = (self.origin, self.unit) != (0, 1)
        return self._functions[0]((y - self.origin) / self.unit if moved else y)

    def inverse(self, f: Array) -> Array:
        y = self._functions[1](f)
        return self.origin + self.unit * y if (self.origin, self.unit) != (0, 1) else y

    def log_jacobian(self, f: Array) -> Array:
        """Return the log of y's derivative by its value on the model's scale."""
        return self._functions[2](f) + np.log(self.unit)

    def shifted(self, y: Array, by: Array) -> Array:
        """Add to y on the model's scale. A value that this scale cannot take stays as it is."""
        with np.errstate(all="ignore"):
            f = self.forward(y)
            return np.where(np.isfinite(f) & (by != 0), self.inverse(f + by), y)

    def target(self, y: Array, first_row: int = 0) -> Array:
        """Return what the model is fitted to."""
        if self.scale == "hurdle":
            return np.abs(np.sign(y))
        if self.amounts:
            y = np.where(y == 0, np.nan, y)
        if self.support == "real":
            return self.forward(y)
        if (outside := ~(SUPPORTS[self.support].contains(y) | np.isnan(y))).any():
            if (row := first_row + int(np.flatnonzero(outside)[-1])) >= self.strict_from:
                raise RowError(f"y is not {self.support} at row {{row}}.", row)
            y = np.where(outside, np.nan, y)
        return self.forward(y)

    def offset(self, each: list[Array], count: int) -> Array:
        """Combine effects in `count` rows into one that adds to a parameter on its link scale."""
        total = sum(each, np.zeros(count))
        is_binary = self.scale in ("hurdle", "binary")
        return probability_offset(self.base_rate, total) if is_binary and each else total

    def design(self, times: RowTimes, X: Array) -> Array:
        """Return the model's regressors in these rows, which are the last of X."""
        return self.offset(self.effects.each(times, X), len(times.rows))[:, None]
