"""The members' paths over a few steps, and the mixture of distributions that they make."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sktime_gas.automatic.forecasting.maps import MonotoneMap, Transformed
from sktime_gas.automatic.forecasting.mixture import Hurdle, Mixture
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting.forecast import count_exploded
from sktime_gas.engine.forecasting.marginals.interface import Marginal
from sktime_gas.engine.forecasting.model_forecast import ModelBlock


class Part(NamedTuple):
    """One member's part in some steps. Its blocks have no paths if the steps are not simulated."""

    share: float
    own: ModelBlock  # on the member's scale
    maps: list[MonotoneMap]  # from that scale to y
    hurdle: ModelBlock | None = None  # whose draws are 1 where y is not zero

    def mapped(self, values: Array) -> Array:
        """Return the member's values at these steps as amounts of y."""
        return reduce(lambda x, map: map(x), self.maps, values)

    def draws(self) -> Array:
        """Return the draws as y."""
        amounts = self.mapped(self.own.draws)
        return amounts * self.hurdle.draws + 0.0 if self.hurdle else amounts

    def marginal(self) -> Marginal:
        amounts: Marginal = self.own.marginal()
        amounts = reduce(Transformed, self.maps, amounts)
        return Hurdle(amounts, self.hurdle.params[0].mean(axis=1)) if self.hurdle else amounts


@dataclass(frozen=True)
class MixedBlock:
    """A few steps of all the members' paths, side by side."""

    parts: list[Part]
    order: Array | None = None  # values whose ranks at each step the paths take

    @cached_property
    def draws(self) -> Array:
        each = [part.draws() for part in self.parts]
        draws = np.hstack(each) if len(each) > 1 else each[0]
        if self.order is None:
            return draws
        return np.take_along_axis(np.sort(draws), self.order.argsort().argsort(), axis=1)

    @property
    def n_exploded(self) -> int:
        return count_exploded(np.hstack([part.own.draws for part in self.parts]))

    def marginal(self) -> Marginal:
        """Mix the parts by their surviving paths at each step, or by their shares without paths."""
        if len(self.parts) == 1:
            return self.parts[0].marginal()
        weights = []
        for share, own, *_ in self.parts:
            survivors = (~np.isnan(own.draws)).sum(axis=1)
            weights.append(survivors if own.draws.size else np.full(len(survivors), share))
        return Mixture([part.marginal() for part in self.parts], np.array(weights) / sum(weights))

    def last_amounts(self) -> Array:
        """Return the draws of the last step, without the hurdles' zeros."""
        last = np.array([-1])
        parts = [part._replace(maps=[m.take(last) for m in part.maps]) for part in self.parts]
        return np.hstack([part.mapped(part.own.draws[last]) for part in parts])
