"""Each size limit of the manual, at its value and just above, under caps on memory and time.

Usage: limits.py [NAME ...]. Every request runs in a process of its own.
"""

import multiprocessing
import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import describe_machine

from sktime_gas import (
    AutoGASForecaster,
    GASForecaster,
    JointGASForecaster,
    MultivariateGASForecaster,
)

MOST_BYTES, MOST_SECONDS = 8 * 10**9, 300


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def level(**options):
    return GASForecaster(time_varying_params="mu", random_state=0, **options)


def wavy(rows):
    return pd.Series(noise(rows) + np.sin(np.arange(rows) / 20))


def lag(size):
    level(ar_lags=[1, size]).fit(wavy(2 * size)).predict_quantiles(12)


def coefficients(size):
    X = pd.DataFrame(noise(3012, size - 4))
    level().fit(wavy(3000), X).predict_quantiles(12, X)


def dense_lags(size):
    """Take a few iterations only, since a whole search of this size runs for many minutes."""
    level(ar_lags=size - 3, n_starts=1, max_iter=20).fit(wavy(3000)).predict_quantiles(12)


def seasonal_states(size):
    level(sp=size + size % 2, seasonal="dummy").fit(wavy(3000)).predict_quantiles(12)


def words(size):
    X = pd.DataFrame({"shop": [f"shop {row * 7 % size}" for row in range(3012)]})
    for model in level(), AutoGASForecaster():
        model.fit(wavy(3000), X).predict_quantiles(12, X)


def parts(size):
    shares = pd.DataFrame(np.random.default_rng(0).dirichlet(np.full(size, 5.0), 1000))
    MultivariateGASForecaster().fit(shares).predict_quantiles(12)


def furthest_step(size):
    level(n_paths=100).fit(wavy(200)).predict_quantiles([size])


def automatic_step(size):
    AutoGASForecaster(n_paths=100).fit(wavy(200)).predict_quantiles([size])


def paths_times_step(size):
    level().fit(wavy(200)).predict_quantiles(-(-size // 10_000))


def scenarios(size):
    level().fit(wavy(200)).simulate(-(-size // 10_000))


def automatic_scenarios(size):
    counts = pd.Series(np.random.default_rng(0).poisson(2, 200))
    AutoGASForecaster().fit(counts).simulate(-(-size // 5000))


def distributions(size):
    level().fit(wavy(200)).predict_proba(size // 30_000 + size % 2)


def copula_series(size):
    y = pd.DataFrame(noise(600, size) + noise(600, 1))
    JointGASForecaster(level(), copula="t").fit(y).predict_totals(12)


def absent_periods(size):
    y = wavy(1000).set_axis([*range(999), 999 + size])
    AutoGASForecaster().fit(y).predict_quantiles(12)


LIMITS = {
    lag: 20_000,
    coefficients: 1000,
    dense_lags: 1000,
    seasonal_states: 500,
    words: 200,
    parts: 500,
    furthest_step: 5_000_000,
    automatic_step: 5_000_000,
    paths_times_step: 10**9,
    scenarios: 400_000_000,
    automatic_scenarios: 400_000_000,
    distributions: 400_000_000,
    copula_series: 500,
    absent_periods: 30_020,
}


def report(request, size):
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    warnings.simplefilter("ignore")
    began, result = time.process_time(), "done"
    try:
        request(size)
    except (ValueError, MemoryError) as error:
        result = "refused" if "above the limit" in str(error) else f"FAILED: {error!r:.150}"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{time.process_time() - began:6.1f} s {peak:5.2f} GB  {result}", flush=True)


if __name__ == "__main__":
    describe_machine()
    for request, limit in LIMITS.items():
        if request.__name__ in sys.argv or not sys.argv[1:]:
            for size in limit, limit + 1:
                print(f"{request.__name__:20} {size:13,}", end=" ", flush=True)
                child = multiprocessing.Process(target=report, args=(request, size))
                child.start()
                child.join(MOST_SECONDS)
                if child.exitcode != 0:
                    child.kill()
                    print("FAILED: out of time" if child.exitcode is None else "FAILED: it died")
