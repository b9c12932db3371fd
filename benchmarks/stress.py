"""A seeded sweep of random forecasters on awkward data.

Usage: python -m benchmarks.stress [count], or [first seed] [last seed + 1].
"""

import collections
import pickle
import sys
import time
import traceback
import warnings

import numpy as np
import pandas as pd

from benchmarks.awkward import HORIZON, random_case
from sktime_gas import AutoGASForecaster, GASForecaster, GASWarning, JointGASForecaster
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.traits import domain_of

STEPS, LEVELS = [0, 1, 2, HORIZON], np.array([0.01, 0.25, 0.5, 0.75, 0.99])
# A refusal counts as clear only if it is one of the package's own messages.
ANY_REFUSAL = {"no observed value": "no observations", "more rows than series": "too few rows"}
REFUSALS = ANY_REFUSAL | {
    "needs at least": "too few rows",
    "full cycle": "too few rows",
    "collinear": "too few rows",
    "breaks down": "filter breaks down",
    "explode": "paths explode",
    "mean does not exist": "no mean",
}
DOUBTS = {
    "did not converge": "not converged",
    "edge of": "edge of stability",
    "paths": "extreme paths",
}


class Fault(Exception):
    """Something that the product got wrong without saying so."""


def require(condition, fault):
    if not np.all(condition):
        raise Fault(fault)


def margins(model):
    return model.forecaster if isinstance(model, JointGASForecaster) else model


def fit_and_update(model, y, X, seed):
    """Fit, in a third of the cases on all but the last rows, which then come as an update."""
    times = y.index.get_level_values(-1)
    if seed % 3 or len(y) < 25:
        return model.fit(y, X)
    early = times < times[-3]
    return model.fit(y[early], X).update(y[~early], X, update_params=seed % 2 == 0)


def check_estimates(model, y):
    require(np.isfinite([model.loglik_, *model.coef_]), "quiet NaN")
    # A seasonal start sets its opening rows from the data, so it does not nest the constant model.
    if np.max(model.ar_lags) < 4 and np.max(model.score_lags) < 4:
        constant = GASForecaster(model.distribution, 0, 0).fit(y)
        require(model.loglik_ > constant.loglik_ - 0.01, "worse than the constant model")


def check_forecasts(model, X, seed):
    """Compare quantiles, scenarios and one more method by turns; return the quantiles."""
    steps = STEPS[isinstance(model, JointGASForecaster) :]  # joint scenarios are of the future
    quantiles = model.predict_quantiles(steps, X, list(LEVELS)).to_numpy()
    require(np.isfinite(quantiles), "quiet NaN")
    require(np.diff(quantiles) >= 0, "quantiles out of order")
    slack, median = 1e-9 * np.abs(quantiles), quantiles[:, [2]]
    paths = model.simulate(steps, X).to_numpy()[..., None]
    alive = np.isfinite(paths).sum(axis=1)
    below, reached = (paths < (quantiles - slack)[:, None]), (paths <= (quantiles + slack)[:, None])
    agree = (below.sum(axis=1) / alive - 0.12 <= LEVELS) & (
        reached.sum(axis=1) / alive + 0.12 >= LEVELS
    )
    require(agree, "quantiles and scenarios disagree")
    match seed // 6 % 4:
        case 0:
            require(np.isfinite(model.predict(steps, X).to_numpy()), "quiet NaN")
        case 1:
            forecast, gap = model.predict_proba(steps, X), slack[:, [2]] + 1e-290
            below, reached = (forecast.cdf(median + side * gap).to_numpy() for side in (-1, 1))
            require((below <= 0.62) & (reached >= 0.38), "quantiles and the cdf disagree")
        case 2 if not isinstance(model, JointGASForecaster):
            shortfall = model.expected_shortfall(steps, X, 0.25).to_numpy().ravel()
            limit = quantiles[:, 1] + 1e-6 * (np.abs(quantiles[:, 1]) + np.ptp(quantiles, axis=1))
            require(shortfall <= limit, "the shortfall is above its quantile")
        case _:
            again = pickle.loads(pickle.dumps(model)).predict_quantiles(steps, X, list(LEVELS))
            require(again.to_numpy() == quantiles, "loading changes the forecast")
    return quantiles


def check(seed, caught):
    model, y, X = random_case(seed)
    fit_and_update(model, y, X, seed)
    if isinstance(model, GASForecaster) and isinstance(y, pd.Series) and seed % 6 != 3:
        check_estimates(model, y)
    quantiles, own = check_forecasts(model, X, seed), margins(model)
    if isinstance(model, JointGASForecaster):
        totals = model.predict_totals([1, HORIZON], X).to_numpy()
        require(
            np.isfinite(totals) & (np.diff(totals, prepend=-np.inf) >= 0), "totals out of order"
        )
    if isinstance(own, GASForecaster):
        require(domain_of(FAMILIES[own.distribution]).contains(quantiles), "outside the support")
    elif not any(w.category is GASWarning for w in caught):
        low, high = np.nanmin(y), np.nanmax(y)
        room = 10 * max(high - low, abs(high) * (y.count().sum() < 10))
        require(
            np.abs(quantiles[:, 2] - (low + high) / 2) <= room, "a median far outside the history"
        )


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
            allowed = ANY_REFUSAL if automatic else REFUSALS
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
