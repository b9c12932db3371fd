"""The fitted models of one series, and how they make up its forecast."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.automatic.forecasting.monitor import Monitor
from sktime_gas.automatic.forecasting.row_times import RowTimes
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import support_of
from sktime_gas.engine.estimation.maximum_likelihood import Fit
from sktime_gas.engine.forecasting.components import is_logarithmic, regressor_labels
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.model.specification import Season

UNLIMITED = (-np.inf, np.inf)


class Calibration(NamedTuple):
    """What past errors say of a combination's distribution at each step.

    At step h, y on the member's scale is ``centre + skewed(sigma * exp(log_factor(h)) * z)``. Here
    z is drawn from the member's standard t, and sigma is that t's scale if no shock comes. Values
    between the `steps` are interpolated in log h.
    """

    steps: Array
    log_factor: Array  # at those steps
    weights: Array  # of this member in the centre, at those steps
    skew: float = 0.0
    knots: Array | None = None  # two rows: the t's quantiles, and those that z is mapped to

    @property
    def by_rank(self) -> bool:
        """Whether the model's paths only order the values of each step."""
        return True

    def path_scale(self, params: Array, added: Array, carried: Array) -> tuple[Array, Value]:
        """Return the scale of a t with the paths' variance, and any growth beyond `log_factor`.

        A path is the noise of its last step, under `params`, plus the earlier shocks. Their
        variance is `added`, and would be `carried` times sigma2 if sigma2 were constant.
        """
        return np.sqrt(params[1] + added * (1 - 2 / params[2])), 1.0


class Member(NamedTuple):
    """One fitted model and its part in the forecast.

    Members with a `calibration` that share a `hurdle` form a combination, whose centre is the
    weighted average of theirs. Those with a `share` draw that share of the paths.
    """

    fit: Fit
    weight: float
    share: float
    transform: Transform
    hurdle: int = -1  # the member that says whether y is zero, if any
    calibration: Calibration | None = None
    candidate: int = -1  # its row among the candidates

    @property
    def counts(self) -> bool:
        """Whether it is a model of whole numbers, other than a hurdle."""
        return support_of(self.fit.model.spec.family).discrete and self.transform.scale != "hurdle"

    @property
    def multiplies(self) -> bool:
        """Whether its effects are factors of y."""
        scale = self.transform.scale
        return scale in ("log", "rate") or (
            scale == "identity" and is_logarithmic(self.fit.model.spec)
        )

    @property
    def filter_class(self) -> type[FittedFilter]:
        """What draws its coefficients."""
        return FittedFilter

    def named_effects(
        self, times: RowTimes, X: Array, regressors: tuple[str, ...], means: Array
    ) -> list[tuple[str, Array]]:
        """Return what each season, the holidays and each regressor add on the link scale."""
        effects = self.transform.effects
        labels = regressor_labels(regressors, ["level", *["holidays"] * bool(effects.holidays)])
        seasons = effects.patterns + effects.special_days
        each = [(Season(season.period).name, season.at(times)) for season in seasons]
        if effects.holidays:
            each.append(("holidays", effects.holidays.at(times)))
        for spline in effects.splines:
            each += [(labels[j], part) for j, part in spline.by_column(times, X, means).items()]
        return [(name, self.transform.offset([effect], len(X))) for name, effect in each]


class Ensemble(NamedTuple):
    """The members, heaviest first, with a record of the candidates."""

    members: tuple[Member, ...]
    candidates: tuple[dict[str, Any], ...]
    limits: tuple[float, float] = UNLIMITED  # forecasts are censored to this range
    integer_valued: bool = False  # and rounded to whole numbers
    search_summary: dict[str, Any] = {}
    never_falls: bool = False  # and then they are censored at the last value too
    monitor: Monitor | None = None
    persistence: Array | None = None  # of each regressor; without it, a gap counts as the mean
    launch: int = 0  # the row before which y counts as missing
    lasting_share: float = 0.0  # of the variance, that is due to a level which is not known yet

    @property
    def drawing(self) -> list[int]:
        """The members that draw paths."""
        return [i for i, member in enumerate(self.members) if member.share > 0]

    @property
    def is_positive(self) -> bool:
        """Whether the data were read as positive, or a family for such data was named."""
        kinds = [member.fit.model.spec.family.support for member in self.members]
        return "positive" in [*kinds, self.search_summary.get("kind")]

    def combination(self, i: int) -> list[int]:
        """Return the members whose forecasts make up the centre of this one's."""
        own = self.members[i]
        if own.calibration is None:
            return []
        alike = (m.calibration and m.hurdle == own.hurdle and m.weight > 0 for m in self.members)
        return [j for j, is_alike in enumerate(alike) if is_alike]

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
        survivors = []
        for i in kept:
            weight, hurdle = weights.get(i, 0.0) / total, position.get(members[i].hurdle, -1)
            survivors.append(members[i]._replace(weight=weight, share=shares[i], hurdle=hurdle))
        by_row = {member.candidate: member.weight for member in survivors}
        rows = tuple(row | {"weight": by_row.get(r, 0.0)} for r, row in enumerate(self.candidates))
        return self._replace(members=tuple(survivors), candidates=rows)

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


def effects_kept(members: Sequence[Member], regressors: tuple[str, ...]) -> dict[str, Any]:
    """Return the seasons and regressors that some forecasting member uses, and if holidays are."""
    used = {m.transform for m in members if m.weight or m.transform.scale == "hurdle"}
    effects = [transform.effects for transform in used]
    splines = [one for own in effects for one in own.splines]
    return {
        "seasons": sorted({period for own in effects for period in own.periods}),
        "regressors": [regressors[j] for j in sorted({j for one in splines for j in one.columns})],
        "holidays": any(own.holidays for own in effects),
    }
