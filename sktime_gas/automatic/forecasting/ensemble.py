"""The fitted models of one series, and how they make up its forecast."""

from typing import Any, NamedTuple

import numpy as np

from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.maximum_likelihood import Fit

UNLIMITED = (-np.inf, np.inf)


class Calibration(NamedTuple):
    """The scale and quantiles of past errors, against those of the model that draws paths.

    With `weights`, these give each step's distribution, and the model's paths only its ranks. In
    format 2, which has none, the factor is on top of that model's own growth from step to step.
    """

    steps: Array
    log_factor: Array  # at those steps; it is interpolated in the log of the step
    knots: Array  # the model's standardised quantiles, then the errors' at the same levels
    weights: Array | None = None  # of its member in the centre, at those steps


class Member(NamedTuple):
    """One fitted model and its part in the forecast.

    Members with a `calibration` that share a `hurdle` form a combination, whose centre is the
    weighted average of theirs. Those with a `share` draw that share of the paths.
    """

    fit: Fit
    weight: float = 1.0
    share: float = 1.0
    transform: Transform = Transform()
    hurdle: int = -1  # the member that says whether y is zero, if any
    calibration: Calibration | None = None
    candidate: int = -1  # its row among the candidates

    @property
    def lends_ranks(self) -> bool:
        """Whether its paths only order the values of each step, which its calibration gives."""
        return self.calibration is not None and self.calibration.weights is not None

    def centre(self, f: Array) -> Array:
        """Return its model's mean or else its median, in y's units, for linked parameters."""
        spec = self.fit.model.spec
        params = spec.to_natural(f)
        with np.errstate(all="ignore"):
            values = spec.family.mean(*params) + np.zeros(f.shape[1])
            if not np.isfinite(values).all():
                values = spec.family.ppf(np.full(f.shape[1], 0.5), *params)
            return self.transform.inverse(values)


class Ensemble(NamedTuple):
    """The members, heaviest first, with a record of the candidates if there was a search."""

    members: tuple[Member, ...]
    candidates: tuple[dict[str, Any], ...] = ()
    limits: tuple[float, float] = UNLIMITED  # forecasts are censored to this range
    integer_valued: bool = False  # and rounded to whole numbers
    search_summary: dict[str, Any] = {}
    never_falls: bool = False  # and then they are censored at the last value too

    @property
    def is_automatic(self) -> bool:
        """Whether a search chose the members."""
        return bool(self.candidates)

    def combination(self, i: int) -> list[int]:
        """Return the members whose forecasts make up the centre of this one's."""
        own = self.members[i]
        if own.calibration is None:
            return []
        return [
            j
            for j, other in enumerate(self.members)
            if other.calibration is not None and other.hurdle == own.hurdle and other.weight > 0
        ]

    def without(self, broken: set[int]) -> "Ensemble":
        """Drop these members and those that need them. Others take over their weights and paths."""
        members = self.members
        kept = [i for i, m in enumerate(members) if i not in broken and m.hurdle not in broken]
        forecasting = [i for i in kept if members[i].transform.scale != "hurdle"]
        if not forecasting:
            return self._replace(members=())
        weights = {i: members[i].weight for i in forecasting}
        if not any(weights.values()):  # only fallbacks are left
            weights[forecasting[0]] = 1.0
        total, shares = sum(weights.values()), dict.fromkeys(kept, 0.0)
        for i in forecasting:
            combination = [j for j in self.combination(i) if j in weights] or [i]
            shares[max(combination, key=lambda j: members[j].share)] += weights[i] / total
        position = {old: new for new, old in enumerate(kept)}
        survivors = tuple(
            members[i]._replace(
                weight=weights.get(i, 0.0) / total,
                share=shares[i],
                hurdle=position.get(members[i].hurdle, -1),
            )
            for i in kept
        )
        by_row = {member.candidate: member.weight for member in survivors}
        rows = tuple(row | {"weight": by_row.get(r, 0.0)} for r, row in enumerate(self.candidates))
        return self._replace(members=survivors, candidates=rows)

    def relaxed_for(self, y: Array, last: float) -> "Ensemble":
        """Lift each limit that these values, which follow `last`, break. Rounding is one too."""
        lower, upper = self.limits
        limits = -np.inf if np.any(y < lower) else lower, np.inf if np.any(y > upper) else upper
        integer_valued = self.integer_valued and not np.any(y % 1 > 0)
        never_falls = self.never_falls and not np.any(y < np.fmax.accumulate(np.r_[last, y])[1:])
        before = self.limits, self.integer_valued, self.never_falls
        if (limits, integer_valued, never_falls) == before:
            return self
        return self._replace(limits=limits, integer_valued=integer_valued, never_falls=never_falls)
