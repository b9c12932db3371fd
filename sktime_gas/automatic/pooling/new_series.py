"""The forecast of a series with no values yet: its pool's distribution, with the pool's effects."""

from dataclasses import replace

import numpy as np
from scipy import special, stats

from sktime_gas.automatic import defaults
from sktime_gas.automatic.averages import known_mean
from sktime_gas.automatic.effects.borrowing import effect_name
from sktime_gas.automatic.forecasting.ensemble import Ensemble, effects_kept
from sktime_gas.automatic.forecasting.known_effects import Effects
from sktime_gas.automatic.pool import Pool
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.support import SUPPORTS

# By the pool's scale: the values that suit it, and families whose first parameter has that link.
_FAMILIES = {
    "log": ("nonnegative", ["lognormal", "negative_binomial_mean"]),
    "logit": ("unit", ["logitnormal"]),
    "identity": ("real", ["t"]),
}
_LATEST_ROWS = 28
_LARGEST_MULTIPLE = 10  # of the largest of the pool's values, that a forecast may reach
NO_VALUES_YET = (
    "y has no value yet, so the forecast is the distribution of the other series of its pool."
)


def cross_section(pool: Pool) -> tuple[Array, list[str]]:
    """Return the latest values of the pool's own series, and the families to fit to them.

    They are shuffled, so that they show no dynamics.
    """
    own, (support, families) = pool.adjusted[: pool.n_series], _FAMILIES[pool.scale]
    each = max(defaults.POOLED_SERIES // len(own), 1)
    values = np.concatenate([y[SUPPORTS[support].contains(y)][-each:] for y in own])
    return np.random.default_rng(0).permutation(values), families


def _lasting_share(pool: Pool) -> float:
    """Return the intraclass correlation of the normal scores of the pool's latest values.

    It is the share of their variance that lies between the series, and so lasts from row to row.
    """
    values = pool.adjusted[: pool.n_series, -_LATEST_ROWS:]
    ranks = stats.rankdata(values, axis=None, nan_policy="omit").reshape(values.shape)
    scores = special.ndtri(ranks / (np.isfinite(values).sum() + 1))
    within = np.nansum((scores - known_mean(scores)) ** 2)
    total = np.nansum((scores - known_mean(scores.ravel())) ** 2)
    return float(1 - within / total) if total else 0.0


def with_pooled_effects(
    ensemble: Ensemble, pool: Pool, regressors: tuple[str, ...], values: Array
) -> Ensemble:
    """Add the pool's effects to the models of its cross-section, which has these values."""
    effects = Effects().plus(one.effect for one in pool.effects)
    used = {member.transform for member in ensemble.members}
    transforms = {t: t if t.scale == "hurdle" else replace(t, effects=effects) for t in used}
    members = tuple(m._replace(transform=transforms[m.transform]) for m in ensemble.members)
    kept = effects_kept(members, regressors)
    loadings = {effect_name(one.effect): 1.0 for one in pool.effects}
    borrowed = {"series": pool.n_series, "loadings": loadings, "empty": True}
    borrowed["relative"] = [
        getattr(one.effect, "column", 0) for one in pool.effects if one.is_relative
    ]
    summary = ensemble.search_summary | kept | {"origins": 0, "borrowed": borrowed}
    summary["holidays"] = kept["holidays"] or None
    rows = tuple(row | {"sp": tuple(kept["seasons"])} for row in ensemble.candidates)
    # Series of very different sizes give a tail that would otherwise dwarf them all.
    fence = _LARGEST_MULTIPLE * (np.abs(values).max() or 1.0)
    limits = ensemble.limits[0], min(ensemble.limits[1], float(fence))
    ensemble = ensemble._replace(
        members=members, candidates=rows, lasting_share=_lasting_share(pool)
    )
    return ensemble._replace(limits=limits, search_summary=summary)
