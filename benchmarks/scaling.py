"""Time and memory at ten times the size, and the wait for a first forecast in a new process."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings

import pandas as pd
from common import describe_machine, race, sp500_returns

from sktime_gas import GASForecaster

FIRST_FORECAST = """
import sys, time
began = time.perf_counter()
import sktime_gas
imported = time.perf_counter()
from sktime.datasets import load_airline
y, start = load_airline(), time.perf_counter()
model = eval("sktime_gas." + sys.argv[1]).fit(y)
fitted = time.perf_counter()
model.predict_quantiles(12)
forecast = time.perf_counter() - fitted
print(f"import {imported - began:.1f} s, fit {fitted - start:.2f} s, forecast {forecast:.2f} s")
"""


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
    tenfold("12 steps, paths", lambda n: fitted.simulate(12, n_paths=n), 10_000)
    tenfold("Quantiles at every step, horizon", fitted.predict_quantiles, 200)
    many = pd.concat({i: y[200 * i : 200 * i + 200] for i in range(1000)}).to_frame()
    tenfold("Fit, series", lambda n: fitted.clone().fit(many[: 200 * n]), 100)


def first_forecast():
    for forecaster in ("GASForecaster('t')", "AutoGASForecaster(sp=12)"):
        with tempfile.TemporaryDirectory() as cache:
            for state in ("cold", "cached"):
                print(f"{forecaster}, {state}: ", end="", flush=True)
                command = [sys.executable, "-W", "ignore", "-c", FIRST_FORECAST, forecaster]
                subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    describe_machine()
    growth()
    first_forecast()
