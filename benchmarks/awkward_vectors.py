"""Seeded awkward shares, counts by category and rankings, and what their forecasts must obey."""

import pickle

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.agreements import LEVELS, require, require_equal
from benchmarks.awkward import HORIZON, awkward_index, awkward_regressors, pick
from sktime_gas import MultivariateGASForecaster

STEPS = [0, 1, 2, HORIZON]


def awkward_vectors(rng, family, rows, parts):
    """Return parts that drift, jump, surge, start late, die out or are absent."""
    f = rng.normal(0, pick(rng, 0.3, 3), parts)
    f = f + rng.normal(0, pick(rng, 0, 0.03, 0.3), (rows, parts)).cumsum(axis=0)
    row, part = rng.integers(rows), rng.integers(parts)
    span = pick(rng, slice(0), slice(0), slice(row), slice(row, None), slice(row, row + 1))
    f[span, part] += pick(rng, -30, 3, 8)
    if family == "plackett_luce":
        noisy = pd.DataFrame(f + rng.gumbel(size=f.shape))
        noisy = noisy.mask(rng.random(f.shape) < pick(rng, 0, 0, 0.4))
        y = noisy.rank(axis=1, ascending=False).clip(upper=pick(rng, 2, 4, 99))
    else:
        shapes = pick(rng, 5, 100, 1e5) * special.softmax(f, axis=1)
        shares = special.softmax(np.log(rng.gamma(shapes) + 1e-200), axis=1)
        if family == "multinomial":
            sizes = pick(rng, np.ones(rows, int), rng.poisson(pick(rng, 2, 50, 1e6), rows))
            y = pd.DataFrame(rng.multinomial(sizes, shares), dtype=float)
        else:
            y = pd.DataFrame(pick(rng, shares, shares.round(3), (100 * shares).round()))
    gaps = rng.random(rows) < pick(rng, 0, 0, 0.1)
    gaps[(start := rng.integers(rows)) : start + pick(rng, 0, 0, rows // 6)] = True
    return y.mask(pd.Series(gaps), axis=0)


def random_vector_case(seed):
    """Return a forecaster, y, and any X, which runs on through the horizon."""
    rng = np.random.default_rng(seed)
    family = pick(rng, "dirichlet", "multinomial", "plackett_luce")
    rows, parts = pick(rng, 4, 15, 40, 40, 120, 400), pick(rng, 2, 3, 3, 6, 20)
    index, lags = awkward_index(rng, rows), (0, 1, 1, 1, 1, 2, [1, 3])
    model = MultivariateGASForecaster(
        family,
        pick(rng, *lags),
        pick(rng, *lags),
        pick(rng, None, None, None, 0, 0.5, 1),
        trend=pick(rng, None, None, None, "level", "damped", "linear"),
        sp=pick(rng, None, None, None, 4, 7.5),
        initialization=pick(rng, "auto", "auto", "auto", "unconditional", "static"),
        n_paths=300,
        random_state=seed,
    )
    y, X = (
        awkward_vectors(rng, family, rows, parts).set_axis(index[:rows]),
        pd.DataFrame(index=index),
    )
    if rng.random() < 0.3:
        X = awkward_regressors(rng, index, False)
    if family == "multinomial" and rng.random() < 0.5:
        X = X.assign(size=y.sum(axis=1).reindex(index, fill_value=40))
        model.set_params(known={"trials": "size"})
    if rng.random() < 0.2:
        own = pd.DataFrame(rng.normal(pick(rng, 0, 100), 1, (len(index), parts)), index)
        common = {name: column.to_frame("") for name, column in X.items()}
        X = pd.concat(common | {"own": own}, axis=1)
        model.set_params(exog_mode=pick(rng, "separate", "joint"))
    return model, y, X if X.shape[1] else None


def check_vectors(seed):
    model, y, X = random_vector_case(seed)
    if seed % 3 or len(y) < 25:
        model.fit(y, X)
        if "Long gaps" not in model.summary().facts and model.initialization != "static":
            constant = MultivariateGASForecaster(model.distribution, 0, 0).fit(y)
            require(model.loglik_ > constant.loglik_ - 0.01, "worse than the constant model")
    else:
        model.fit(y[:-3], X).update(y[-3:], X, update_params=seed % 2 == 0)
    require(np.isfinite([model.loglik_, *model.coef_]), "quiet NaN")
    quantiles, means = model.predict_quantiles(STEPS, X, LEVELS), model.predict(STEPS, X)
    require(np.diff(quantiles.to_numpy().reshape(-1, len(LEVELS))) >= 0, "quantiles out of order")
    totals = model.simulate(STEPS, X).T.groupby(level="path").sum()
    require_equal(totals, np.tile(means.sum(axis=1), (len(totals), 1)), "scenarios and means", 1e3)
    again = pickle.loads(pickle.dumps(model))
    require(again.predict_quantiles(STEPS, X, LEVELS) == quantiles, "loading changes it")
