"""Rearranges one series' own simulated paths so that their errors follow a copula's draws.

Each step keeps exactly the values that the series drew, so its distribution does not change. Only
their order does: a scenario's value is the quantile, at the copula's level, of what the series' own
paths did after a past like the scenario's. That keeps persistence, seasons and clusters of
volatility, for any model, without inverting a distribution function. The first step is the rank
reordering of Iman and Conover (1982, Communications in Statistics B 11, 311-334). Later steps rank
``mean + scale * error``, with the mean and scale of the normal score regressed on the path's past.
"""

import functools

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.jit.cache import kernel

FEWEST_PATHS = 1000  # fewer would say too little about what follows a given past
_DECAYS = np.array([0.0, 0.5, 0.8, 0.95, 1.0])  # of the exponentially weighted sums of the past
_SUMS = len(_DECAYS)
_EXTRA_LAGS, _MAX_LAG = 3, 400
_MIN_GROUP_SIZE, _MAX_GROUPS = 50, 16
_CRITICAL_VALUE = 4.0  # standard errors, beyond which a lag is not the paths' own noise


def joint_paths(forecast: Forecast, draws: Array) -> Array:
    """Return a series' scenarios. Paths that explode are replaced by copies of the others."""
    paths = summaries.draws(forecast)
    if (exploded := np.isnan(paths).any(axis=0)).any():
        paths[:, exploded] = paths[:, np.resize(np.flatnonzero(~exploded), exploded.sum())]
    return reorder(paths, draws)


def reorder(paths: Array, draws: Array) -> Array:
    """Return `paths` (steps, n) reordered within each step, by the ranks of `draws` (steps, n).

    `scores` and `features` have 2n columns: the series' own paths, then the scenarios. The features
    are decayed sums of the absolute errors, a constant, decayed sums of the scores, and any
    selected lags.
    """
    steps, n = paths.shape
    result = np.empty_like(paths)
    if steps == 1:
        result[0, np.argsort(draws[0])] = np.sort(paths[0])
        return result
    scores = np.empty((steps, 2 * n))
    features = np.zeros((2 * _SUMS + 1 + _EXTRA_LAGS, 2 * n))
    features[_SUMS] = 1.0
    for step, (values, rank_by) in enumerate(zip(paths, draws, strict=True)):
        order = np.argsort(values)
        ordered = values[order]
        scores[step, order] = normal = _normal_scores(ordered)
        own, mean = scores[step, :n], np.zeros(2 * n)
        if step and normal[0] < normal[-1]:
            mean = _conditional_mean(own, features[_SUMS:], scores[max(step - _MAX_LAG, 0) : step])
            errors = own - mean[:n]
            scale = _conditional_scale(np.abs(errors), features[:-_EXTRA_LAGS])
            rank_by = _matched_errors(errors / scale[:n], mean, rank_by) * scale[n:] + mean[n:]
        order = np.argsort(rank_by)
        result[step, order], scores[step, n + order] = ordered, normal
        _update_sums(features, _DECAYS, scores[step], mean)
    return result


@functools.lru_cache(maxsize=2)
def _normal_grid(n: int) -> Array:
    return special.ndtri((np.arange(n) + 0.5) / n)


def _normal_scores(ordered: Array) -> Array:
    """Return the normal scores of sorted values. Equal values share the mean of theirs."""
    grid, rises = _normal_grid(len(ordered)), ordered[1:] != ordered[:-1]
    if rises.all():
        return grid
    edges = np.flatnonzero(np.concatenate([[True], rises, [True]]))
    counts = edges[1:] - edges[:-1]
    return np.repeat(np.add.reduceat(grid, edges[:-1]) / counts, counts)


def _regress(values: Array, features: Array) -> Array:
    """Fit values on the own paths' features, and predict for those and for the scenarios."""
    own = features[:, : len(values)]
    gram = own @ own.T
    gram.flat[:: len(gram) + 1] *= 1 + 1e-9  # the first few steps' sums repeat one another
    gram.flat[:: len(gram) + 1] += 1e-12
    return np.linalg.solve(gram, own @ values) @ features


def _conditional_mean(own: Array, features: Array, past: Array) -> Array:
    """Regress on sums of the past, and add single lags by forward selection."""
    n, used = len(own), 1 + _SUMS
    mean = _regress(own, features[:used])
    while len(past) > _SUMS and used < len(features):
        errors = own - mean[:n]
        covariances = np.abs(past[:, :n] @ errors)
        if covariances.max() <= _CRITICAL_VALUE * np.sqrt(errors @ errors):
            break
        features[used], used = past[covariances.argmax()], used + 1
        mean = _regress(own, features[:used])
    return mean


def _conditional_scale(abs_errors: Array, features: Array) -> Array:
    """Predict the absolute errors, with James-Stein shrinkage towards their mean.

    The regression on p features has the weight max(1 - (p - 1) variance / explained squares, 0).
    """
    n, average = len(abs_errors), abs_errors.mean()
    change = _regress(abs_errors, features) - average
    explained, by_chance = change[:n] @ change[:n], (len(features) - 1) * abs_errors.var()
    weight = 1 - by_chance / explained if explained > by_chance else 0.0
    return np.maximum(average + weight * change, average / 4 + 1e-12)


def _matched_errors(errors: Array, mean: Array, draws: Array) -> Array:
    """Give each scenario the error at its draw's level, among the own paths with a like mean."""
    n = len(errors)
    sample = np.sort(mean[: n : max(n // 500, 1)])
    size = max(-(-len(sample) // _MAX_GROUPS), _MIN_GROUP_SIZE)
    edges = sample[size : len(sample) - size // 2 : size].copy()
    return _group_quantiles(errors, np.argsort(errors), mean, edges, np.argsort(draws))


@kernel
def _group_quantiles(
    errors: Array, order: IntArray, mean: Array, edges: Array, by_draw: IntArray
) -> Array:
    """Return each scenario's error: a quantile of the own paths' `errors` (n,) in its group.

    `edges` cut `mean` (2n,) into the groups. `order` sorts the errors, and `by_draw` the scenarios,
    whose levels are (rank + 1/2) / n. A trace of the level is added, so that ties keep its order.
    """
    n = len(errors)
    group = np.zeros(2 * n, np.int64)
    for edge in edges:
        for path in range(2 * n):
            group[path] += mean[path] > edge
    table, count = np.empty((len(edges) + 1, n)), np.zeros(len(edges) + 1, np.int64)
    for path in order:
        table[group[path], count[group[path]]] = errors[path]
        count[group[path]] += 1
    result = np.empty(n)
    for rank, path in enumerate(by_draw):
        g, level = group[n + path], (rank + 0.5) / n
        while count[g] == 0:  # equal edges leave a group empty, though never the first
            g -= 1
        position = level * count[g] - 0.5
        below = max(min(int(position), count[g] - 2), 0)
        low, high = table[g, below], table[g, min(below + 1, count[g] - 1)]
        result[path] = low + (position - below) * (high - low) + 1e-9 * level
    return result


@kernel
def _update_sums(features: Array, decays: Array, scores: Array, mean: Array) -> None:
    """Set each sum to decay * sum + x, where x is |score - mean| or the score itself."""
    for k in range(_SUMS):
        abs_sums, sums, decay = features[k], features[_SUMS + 1 + k], decays[k]
        for path in range(len(scores)):
            abs_sums[path] = decay * abs_sums[path] + abs(scores[path] - mean[path])
            sums[path] = decay * sums[path] + scores[path]
