"""Gives each series its pool's effects, as far as its own rows agree with them."""

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.automatic.effects.decomposition import (
    Decomposition,
    Response,
    Wanted,
    decompose,
    less,
)
from sktime_gas.automatic.effects.regression import whitened
from sktime_gas.automatic.forecasting.known_effects import (
    Effect,
    Effects,
    LinearSpline,
    SeasonalPattern,
)
from sktime_gas.automatic.forecasting.special_days import HolidayEffect, SpecialDays, day_names
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.automatic.pool import PooledEffect
from sktime_gas.automatic.series.groups import SeriesGroup
from sktime_gas.engine.arrays import Array, Value

_ITERATIONS = 3


def decompose_with_pool(
    group: SeriesGroup,
    wanted: Wanted,
    response: Response,
    robust: bool,
    slopes: Array | None,
    least_noise: Value,
) -> Decomposition:
    """Take the pool's effects first, and estimate each series' own on what they leave.

    A pooled effect e enters as ``loading * factor * e``. The factor converts from the pool's scale
    to the response's: it is the ratio of y's derivatives by the two, at the series' `usual_level`.
    `slopes` is the derivative by the response, of shape (S,). Without it nothing is borrowed.
    """
    pool = group.pool
    shared = [one for one in pool.effects if _is_wanted(one.effect, wanted, group)] if pool else []
    if not pool or not shared or slopes is None:
        return decompose(group, wanted, response, robust, least_noise)
    factors = np.nan_to_num(slope_at(Transform(pool.scale), group.usual_level) / slopes, posinf=0.0)
    terms = np.stack([pooled_values(group, one) for one in shared], axis=2)
    terms *= factors[:, None, None]
    signal, precision = response(terms.sum(axis=2))
    weights = np.nan_to_num(group.recency(wanted.cycles) * np.isfinite(signal) * precision)
    table = np.concatenate([signal[..., None], terms], axis=2)
    table = whitened(table, weights, np.full(len(group), defaults.POOLED_GAIN / 2))
    sds = np.array([one.loading_sd for one in shared])
    loadings = estimate_loadings(table, weights.sum(axis=1), sds)[0]
    loadings[~(loadings > defaults.LEAST_LOADING) | (factors == 0)[:, None]] = 0.0
    offset, effects, named = (terms @ loadings[..., None])[..., 0], [], []
    for s, (row, factor) in enumerate(zip(loadings.tolist(), factors.tolist(), strict=True)):
        pairs = zip(shared, row, strict=True)
        kept = [(_for_series(one, group, s), loading) for one, loading in pairs if loading]
        effects.append(Effects().plus(e._replace(values=e.values * (factor * k)) for e, k in kept))
        named.append({effect_name(effect): loading for effect, loading in reversed(kept)})
    own = decompose(group, wanted, less(response, offset), robust, least_noise)
    return own.plus(Decomposition(effects, offset[:, None], named))


def _is_wanted(effect: Effect, wanted: Wanted, group: SeriesGroup) -> bool:
    """Tell whether a pooled effect is wanted. A season that the group lacks goes with holidays."""
    if isinstance(effect, LinearSpline):
        return wanted.regressors and effect.column in group.setting.used
    period = getattr(effect, "period", 0)
    own = [cycle for cycle in group.setting.cycles if abs(cycle.period - period) < 0.1 * period]
    return own[0] in wanted.cycles if own else wanted.holidays


def effect_name(effect: Effect) -> str:
    """Return "season 12", "holidays" or "column 3"."""
    if isinstance(effect, LinearSpline):
        return f"column {effect.column}"
    return "holidays" if isinstance(effect, HolidayEffect) else f"season {effect.period}"


def slope_at(transform: Transform, y: Array) -> Array:
    """Return the derivative of y by its value on a transform's scale."""
    return np.exp(transform.log_jacobian(transform.forward(y)))


def _for_series(pooled: PooledEffect, group: SeriesGroup, s: int) -> Effect:
    """Return a pooled effect as a function of one series' own regressors."""
    effect = pooled.effect
    if isinstance(effect, LinearSpline) and pooled.is_relative:
        return effect._replace(knots=effect.knots * group.usual_X[s, effect.column])
    if isinstance(effect, HolidayEffect) and group.holidays:  # the list may have changed since
        return effect.for_holidays(group.holidays)
    return effect


def pooled_values(group: SeriesGroup, pooled: PooledEffect) -> Array:
    """Return a pooled effect by series and column."""
    effect = pooled.effect
    if isinstance(effect, LinearSpline):
        unit = group.usual_X[:, [effect.column]] if pooled.is_relative else 1.0
        return np.interp(group.X[..., effect.column] / unit, effect.knots, effect.values[0])
    return calendar_values(group, _for_series(pooled, group, 0))


def calendar_values(group: SeriesGroup, effect: Effect) -> Array:
    """Return an effect of the calendar by series and column."""
    if isinstance(effect, SeasonalPattern):
        return effect.values[effect.bins(group.places(effect.timetable))]
    walls, positions = group.distinct_walls
    if isinstance(effect, SpecialDays):
        return effect.values[day_names(effect.rule, walls)][positions]
    assert isinstance(effect, HolidayEffect)
    return np.array([effect.on(wall) for wall in walls])[positions]


def estimate_loadings(table: Array, count: Array, sds: Array) -> tuple[Array, Array]:
    """Regress the first column of a table on the others, under normal priors with the mean 1.

    With the terms Z and the errors' variance s2, the posterior covariance is
    ``V = inv(Z'Z / s2 + diag(sds**-2))`` and the mean is ``1 + V Z'(y - Z 1) / s2``. A few rounds
    estimate s2 as well. The table has the shape (S, T, 1 + effects), and `count` its effective
    rows. The means and the variances that are returned have the shape (S, effects).
    """
    table[..., 0] -= table[..., 1:].sum(axis=2)
    gram, terms = table.swapaxes(1, 2) @ table, np.arange(len(sds))
    noise = gram[:, 0, 0] / count.clip(1) + 1e-100
    for _ in range(_ITERATIONS):
        precision = gram[:, 1:, 1:] / noise[:, None, None]
        precision[:, terms, terms] += 1e-9 * precision[:, terms, terms] + sds**-2
        covariance = np.linalg.inv(precision)
        changes = (covariance @ gram[:, 1:, :1])[..., 0] / noise[:, None]
        variances = covariance.diagonal(axis1=1, axis2=2)
        errors = table[..., 0] - (table[..., 1:] @ changes[..., None])[..., 0]
        dof = (1 - variances / sds**2).sum(axis=1)
        noise = (errors**2).sum(axis=1) / (count - 1 - dof).clip(0.5) + 1e-6 * noise
    return 1 + changes, variances
