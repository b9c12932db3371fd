"""How a model of an automatic fit sees the series: on what scale, and with what known effects."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting.effects import Effects
from sktime_gas.engine.links import NAMED_LINKS, Link
from sktime_gas.engine.messages import RowError
from sktime_gas.engine.model.structure import Clock, wall_time

OFFSETS = ("offset", "spread")  # the regressors of a model that has effects
_LEAST_EXPOSURE = 0.02
_LEAST_CHANCE = 0.002


@dataclass(frozen=True, eq=False)
class View:
    """Turns y and X into a model's inputs. By default it leaves them as they are.

    `scale` names a link to apply to y, or is "count" for effects that multiply its mean, or
    "gate" for whether y is not zero, with effects on a probability that is `usual` without them.
    """

    scale: str = "identity"
    amounts: bool = False  # whether zeros count as missing, since a gate accounts for them
    effects: Effects | None = None
    clock: Clock = ()
    usual: float = 0.5

    @property
    def link(self) -> Link:
        return NAMED_LINKS.get(self.scale, NAMED_LINKS["identity"])()

    def target(self, y: Array, first_row: int = 0) -> Array:
        """Return what the model is fitted to."""
        if self.scale == "gate":
            return np.abs(np.sign(y))
        if self.amounts:
            y = np.where(y == 0, np.nan, y)
        if self.scale not in ("log", "logit"):
            return y
        with np.errstate(all="ignore"):
            target = self.link.forward(y)
        if (impossible := np.isfinite(y) & ~np.isfinite(target)).any():
            raise RowError(
                f"y has no {self.scale} at row {{row}}.", first_row + int(impossible.argmax())
            )
        return target

    def offset(self, each: list[Array], rows: int) -> Array:
        """Combine effects into one that adds to the leading parameter on its link scale."""
        if self.scale == "count":
            each = [np.log(np.maximum(1 + effect, _LEAST_EXPOSURE)) for effect in each]
        total = sum(each, np.zeros(rows))
        if self.scale == "gate" and each:
            least = min(_LEAST_CHANCE, self.usual, 1 - self.usual)
            return special.logit(np.clip(self.usual + total, least, 1 - least)) - special.logit(
                self.usual
            )
        return total

    def design(self, rows: IntArray, X: Array) -> Array:
        """Return the model's regressors in these rows."""
        if self.effects is None:
            return X
        times, design = wall_time(self.clock, rows), np.zeros((len(rows), len(OFFSETS)))
        design[:, 0] = self.offset(self.effects.each(times, X), len(rows))
        for cycle in self.effects.spread:
            design[:, 1] += cycle.at(times)
        return design


PLAIN = View()
