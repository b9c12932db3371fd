"""A seeded sweep of random models on awkward data. Usage: python benchmarks/stress.py [count]."""

import collections
import sys
import time
import traceback
import warnings

import numpy as np
import pandas as pd

from sktime_gas import GASForecaster, GASWarning
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.traits import domain_of

# A refusal counts as clear only if it is one of the package's own messages.
REFUSALS = {
    "needs at least": "too few rows",
    "full cycle": "too few rows",
    "breaks down": "filter breaks down",
    "explode": "paths explode",
    "mean does not exist": "no mean",
}
DOUBTS = {
    "did not converge": "not converged",
    "edge of": "edge of stability",
    "paths": "extreme paths",
}


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def awkward_series(rng, support):
    n = pick(rng, 13, 25, 60, 60, 150, 150, 400, 1000)
    t, shocks = np.arange(n), rng.standard_t(pick(rng, 3, 8, 100), n)
    signal = pd.Series(rng.normal(size=n)).ewm(alpha=pick(rng, 0.02, 0.2, 0.9)).mean().to_numpy()
    signal = (
        signal * pick(rng, 0, 1, 3)
        + pick(rng, 0, 0, 2) * t / n
        + pick(rng, 0, 0.7) * np.sin(t * np.pi / 6)
    )
    latent = signal + pick(rng, 0.05, 0.5) * shocks
    outlier = np.ones(n)
    outlier[rng.integers(n)] = pick(rng, 1, 1, 1, 10, 1000)
    units, rate = (
        pick(rng, 1, 1, 1e-6, 1e9),
        pick(rng, 0.2, 3, 50, 1e5) * np.exp(latent.clip(-5, 5)),
    )
    y = {
        "real": lambda: (latent + (outlier - 1) * latent.std() + pick(rng, 0, 1e4)) * units,
        "positive": lambda: np.exp(latent) * outlier * units,
        "nonnegative": lambda: np.exp(latent) * outlier * units * (rng.random(n) < 0.6),
        "unit": lambda: 1 / (1 + np.exp(latent.clip(-20, 20)) * outlier),
        "count": lambda: rng.poisson(rate * outlier),
        "integer": lambda: rng.poisson(rate.clip(max=200)) - rng.poisson(2, n),
        "binary": lambda: latent > rng.logistic(size=n),
    }[support]()
    gaps = rng.random(n) < pick(rng, 0, 0, 0.05, 0.3)
    if rng.random() < 0.2:
        gaps[(start := rng.integers(n)) : start + n // 6] = True
    return pd.Series(y, dtype=float).mask(gaps)


def random_case(seed):
    rng = np.random.default_rng(seed)
    family = FAMILIES[pick(rng, *FAMILIES)]
    lags = (0, 1, 1, 1, 1, 2, [1, 3], [1, 12])
    levels = [p.name for p in family.parameters if p.role == "level"] or family.names
    model = GASForecaster(
        family.name,
        pick(rng, *lags),
        pick(rng, *lags),
        pick(rng, 0, 0.5, 1),
        pick(rng, None, levels[0]),
        trend=pick(rng, None, None, None, "level", "damped", "linear"),
        sp=pick(rng, None, None, None, 4, 12, 7.5),
        n_paths=500,
        random_state=seed,
    )
    return model, awkward_series(rng, family.support)


def check(model, y):
    """Return what is wrong with this fit and its forecasts, or None."""
    model.fit(y)
    if not np.isfinite([model.loglik_, *model.coef_]).all():
        return "quiet NaN"
    # A seasonal start sets its opening rows from the data, so it does not nest the constant model.
    nests = model.summary().facts["Initialization"] == "unconditional"
    if nests and model.loglik_ < GASForecaster(model.distribution, 0, 0).fit(y).loglik_ - 0.01:
        return "worse than the constant model"
    quantiles = model.predict_quantiles(
        [0, 1, 2, 12], alpha=[0.01, 0.25, 0.5, 0.75, 0.99]
    ).to_numpy()
    if not domain_of(FAMILIES[model.distribution]).contains(quantiles).all():
        return "quantiles outside the support"
    if np.any(np.diff(quantiles) < 0):
        return "quantiles out of order"
    return None if np.isfinite(model.predict([1, 12])).all() else "quiet NaN"


def outcome(seed):
    """Return "ok", "warned: ...", "refused: ..." or "FAILED: ..."."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fault = check(*random_case(seed))
        except Exception as error:
            reasons = [reason for words, reason in REFUSALS.items() if words in str(error)]
            if isinstance(error, ValueError) and reasons:
                return f"refused: {reasons[0]}"
            fault = f"{error!r} in {traceback.extract_tb(error.__traceback__)[-1].name}"
    strays = [f"stray warning {w.message}" for w in caught if w.category is RuntimeWarning]
    if fault or strays:
        return f"FAILED: {fault or strays[0]}"
    doubts = " ".join(str(w.message) for w in caught if w.category is GASWarning)
    reasons = [reason for words, reason in DOUBTS.items() if words in doubts]
    return f"warned: {[*reasons, 'other'][0]}" if doubts else "ok"


def timed_outcome(seed):
    began = time.process_time()
    return outcome(seed), time.process_time() - began


if __name__ == "__main__":
    from joblib import Parallel, delayed

    seeds = range(*map(int, sys.argv[1:] or [2000]))
    outcomes, seconds = zip(*Parallel(2)(map(delayed(timed_outcome), seeds)), strict=True)
    for name, count in collections.Counter(outcomes).most_common():
        failing = (
            [seed for seed in seeds if outcomes[seed - seeds[0]] == name]
            if "FAILED" in name
            else []
        )
        print(f"{count:5} {name}", *failing[:20])
    slowest = f"{max(seconds):.1f} s (seed {seeds[np.argmax(seconds)]})"
    print(f"Median {np.median(seconds):.2f} s; slowest {slowest}")
