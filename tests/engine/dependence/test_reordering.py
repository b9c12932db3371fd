"""Reordered paths against paths that the copula's levels really drove."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from sktime_gas.engine.dependence.reordering import reorder


def volatility_with_leverage(levels):
    log_variance, path = 0.0, []
    for error in stats.t.ppf(levels, 6):
        path.append(np.exp(log_variance / 2) * error)
        size = 7 * error**2 / (6 + error**2)
        log_variance = 0.98 * log_variance + 0.1 * (size - 1) - 0.08 * np.sign(error) * size
    return np.array(path)


def growth(levels):
    return np.exp(0.1 * special.ndtri(levels).cumsum(axis=0))


def weekly(levels):
    path = special.ndtri(levels)
    for step in range(7, len(path)):
        path[step] += 0.7 * path[step - 7]
    return path


def cycle(levels):
    path = special.ndtri(levels)
    for step in range(2, len(path)):
        path[step] += 1.3 * path[step - 1] - 0.8 * path[step - 2]
    return path


def sparse_sales(levels):
    mean, path = np.full(levels.shape[1], 0.2), []
    for level in levels:
        path.append((level[:, None] > special.pdtr(np.arange(8), mean[:, None])).sum(axis=1))
        mean = 0.9 * mean + 0.1 * path[-1]
    return np.array(path, dtype=float)


@pytest.mark.parametrize("model", [volatility_with_leverage, growth, weekly, cycle, sparse_sales])
def test_sums_over_time_and_series_are_those_of_the_true_model(model):
    rng, shape = np.random.default_rng(0), (16, 8000)
    draws = np.sqrt(0.5) * (rng.normal(size=shape) + rng.normal(size=(3, *shape)))
    truth = np.array([model(special.ndtr(z)) for z in draws])
    own = np.array([model(rng.random(shape)) for _ in draws])
    joint = np.array([reorder(*pair) for pair in zip(own, draws, strict=True)])
    assert_array_equal(np.sort(joint), np.sort(own))
    for total in (lambda x: x.sum(axis=1), lambda x: x[:, -1].sum(axis=0), lambda x: x.sum((0, 1))):
        got, expected = total(joint), total(truth)
        assert got.std() == pytest.approx(expected.std(), rel=0.05)
        tails = [np.quantile(values, [0.01, 0.99]) for values in (got, expected)]
        assert_allclose(*tails, atol=0.25 * expected.std() + (model is sparse_sales))


def test_volatility_still_clusters():
    rng = np.random.default_rng(1)
    own = volatility_with_leverage(rng.random((12, 20_000)))
    joint = reorder(own, rng.normal(size=own.shape))
    expected, got = (
        np.corrcoef(np.abs(x[:6]).sum(0), np.abs(x[6:]).sum(0))[0, 1] for x in (own, joint)
    )
    assert expected > 0.2
    assert got == pytest.approx(expected, abs=0.05)


def test_steps_without_any_spread_pass_through():
    rng = np.random.default_rng(2)
    own = np.vstack(
        [np.zeros((2, 1000)), np.arange(1000) == 7, rng.normal(size=1000), np.ones(1000)]
    )
    joint = reorder(own, draws := rng.normal(size=own.shape))
    assert_array_equal(np.sort(joint), np.sort(own))
    assert stats.spearmanr(joint[3], draws[3])[0] > 0.98
