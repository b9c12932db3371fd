"""A seeded sweep of random forecasters on awkward data.

Usage: python -m benchmarks.stress [count], or [first seed] [last seed + 1].
"""

import collections
import sys
import time
import traceback
import warnings

import numpy as np
import pandas as pd

from benchmarks.agreements import BY_TURNS, Fault, Fitted, quantiles_of, require, scenarios
from benchmarks.awkward import HORIZON, random_case
from benchmarks.awkward_vectors import check_vectors
from sktime_gas import (
    AutoGASForecaster,
    GASForecaster,
    GASWarning,
    JointGASForecaster,
    compare_models,
)
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import support_of

STEPS = [0, 1, 2, HORIZON]
# How far from its history a forecast may lie unannounced, in that history's range.
WILD_CENTRE, WILD_TAIL = 10, 100
EXCUSES = ("far outside all past values", "y is constant")
# A refusal counts as clear only if it is one of the package's own messages.
ANY_REFUSAL = {"no observed value": "no observations", "more rows than series": "too few rows"}
REFUSALS = ANY_REFUSAL | {
    "needs at least": "too few rows",
    "full cycle": "too few rows",
    "tells two of its parts apart": "no observations",
    "breaks down": "filter breaks down",
    "explode": "paths explode",
    "mean does not exist": "no mean",
}
DOUBTS = {
    "did not converge": "not converged",
    "edge of": "edge of stability",
    "paths": "extreme paths",
}


def margins(model):
    return model.forecaster if isinstance(model, JointGASForecaster) else model


def fit_and_update(model, y, X, seed):
    """Fit, in a third of the cases on all but the last rows, which then come as an update."""
    times = y.index.get_level_values(-1)
    if seed % 3 or len(y) < 25:
        return model.fit(y, X)
    early = times < times[-3]
    return model.fit(y[early], X).update(y[~early], X, update_params=seed % 2 == 0)


def check_estimates(model, y, X):
    require(np.isfinite([model.loglik_, *model.coef_]), "quiet NaN")
    if "Long gaps" not in model.summary().facts:  # each takes a row out of the likelihood
        constant = GASForecaster(model.distribution, 0, 0, known=model.known, exog_params=[])
        constant.fit(y, X)
        require(model.loglik_ > constant.loglik_ - 0.01, "worse than the constant model")


def check_comparison(model, y, X):
    """Require a rank for a model that can be fitted, and a grid in order."""
    table = compare_models(model, {"score_lags": [model.score_lags]}, y, X)
    require(np.isfinite(table["bic"]), "a fitted model has no rank")
    table = compare_models(model, {"score_lags": [1, 2], "ar_lags": [1]}, y, X)
    require(table["bic"].dropna().is_monotonic_increasing, "models out of order")


def check_not_wild(case, caught):
    """Hold each series' automatic forecast against its own history."""
    point, y = np.ravel(case.ask("predict")), pd.DataFrame(case.y)
    if any(words in str(w.message) for w in caught for words in EXCUSES):
        return
    series = y.groupby(level=0) if y.index.nlevels > 1 else y.groupby(np.zeros(len(y)))
    low, high, count = (
        getattr(series, name)().to_numpy().repeat(len(case.steps), axis=0)
        for name in ("min", "max", "count")
    )
    # A new product has only its panel's history.
    low, high = np.where(count, low, y.min()), np.where(count, high, y.max())
    room = np.maximum(high - low, np.maximum(-low, high) * (count < 10))
    distance = np.abs(np.column_stack([case.quantiles, point]) - (low + high) / 2)
    require(distance[:, [2, -1]] <= WILD_CENTRE * room, "a centre far outside the history")
    require(distance <= WILD_TAIL * room, "a tail far outside the history")


def is_of_vectors(seed):
    return seed % 11 == 10


def check(seed, caught):
    if is_of_vectors(seed):
        return check_vectors(seed)
    model, y, X = random_case(seed)
    fit_and_update(model, y, X, seed)
    if isinstance(model, GASForecaster) and isinstance(y, pd.Series) and seed % 6 != 3:
        check_estimates(model, y, X)
        if seed % 10 == 1:
            check_comparison(model, y, X)
    steps = STEPS[isinstance(model, JointGASForecaster) :]  # joint scenarios are of the future
    case, own = Fitted(model, y, X, steps, quantiles_of(model, steps, X)), margins(model)
    require(np.isfinite(case.quantiles), "quiet NaN")
    require(np.diff(case.quantiles) >= 0, "quantiles out of order")
    if isinstance(own, GASForecaster):
        support = support_of(FAMILIES[own.distribution])
        require(support.contains(case.quantiles), "outside the support")
    else:
        check_not_wild(case, caught)
    scenarios(case)
    BY_TURNS[seed // 6 % len(BY_TURNS)](case)


def outcome(seed):
    """Return "ok", "warned: ...", "refused: ..." or "FAILED: ..."."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fault = None
        try:
            check(seed, caught)
        except Fault as error:
            fault = str(error)
        except Exception as error:
            automatic = isinstance(margins(random_case(seed)[0]), AutoGASForecaster)
            allowed = ANY_REFUSAL if automatic and not is_of_vectors(seed) else REFUSALS
            reasons = [reason for words, reason in allowed.items() if words in str(error)]
            if isinstance(error, ValueError) and reasons:
                return f"refused: {reasons[0]}"
            fault = f"{error!r:.150} in {traceback.extract_tb(error.__traceback__)[-1].name}"
    strays = [
        f"stray warning {w.message} at {w.filename.rpartition('/')[2]}:{w.lineno}"
        for w in caught
        if w.category is RuntimeWarning
    ]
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
