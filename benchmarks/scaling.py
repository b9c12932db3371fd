"""Time and memory at ten times the size."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
from common import describe_machine, race, sp500_returns

from sktime_gas import AutoGASForecaster, GASForecaster


def megabytes(run):
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def tenfold(work, run, size):
    small, large = (lambda: run(size)), (lambda: run(10 * size))
    times, memory = race(small, large, seconds=2), [megabytes(small), megabytes(large)]
    print(
        f"{work} {size:,} to {10 * size:,}: "
        f"{times[0]:.3f} to {times[1]:.3f} s ({times[1] / times[0]:.1f}x), "
        f"{memory[0]:.1f} to {memory[1]:.1f} MB ({memory[1] / memory[0]:.1f}x)"
    )


def growth():
    fitted = GASForecaster("t", time_varying_params="sigma2", random_state=0).fit(sp500_returns())
    y = pd.Series(fitted.simulate(10_000, n_paths=100).to_numpy().T.ravel())
    for rows in (5_000, 100_000):
        tenfold("Fit, rows", lambda n: fitted.clone().fit(y[:n]), rows)
    hours = pd.date_range("2010-01-01", periods=100_000, freq="h")
    load = (y[: len(hours)] + 3 * np.sin(np.arange(len(hours)) * np.pi / 12)).set_axis(hours)
    tenfold("Automatic fit, hourly rows", lambda n: AutoGASForecaster().fit(load[:n]), 10_000)
    tenfold("12 steps, paths", lambda n: fitted.simulate(12, n_paths=n), 10_000)
    tenfold("Quantiles at every step, horizon", fitted.predict_quantiles, 200)
    many = pd.concat({i: y[200 * i : 200 * i + 200] for i in range(1000)}).to_frame()
    tenfold("Fit, series", lambda n: fitted.clone().fit(many[: 200 * n]), 100)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    describe_machine()
    growth()
