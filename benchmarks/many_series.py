"""Throughput and peak memory on a panel, serially and on two workers of each back end."""

import contextlib
import sys
import threading
import warnings

import numpy as np
import pandas as pd
import psutil
from common import describe_machine, timed
from distributed import Client, LocalCluster

from sktime_gas import GASForecaster

ROWS = 200


def simulated_panel(count):
    truth = {"omega[mu]": 0.1, "omega[sigma2]": 0.0, "omega[nu]": 2.0, "A1[mu]": 0.3, "B1[mu]": 0.8}
    source = GASForecaster("t", time_varying_params="mu", fixed=truth, random_state=0)
    paths = source.fit(pd.Series([0.0])).simulate(ROWS, n_paths=count)
    return paths.unstack().to_frame("y")


@contextlib.contextmanager
def peak_memory():
    """Watch the resident memory of this process and its workers together, in MB."""
    peak, done, parent = [0.0], threading.Event(), psutil.Process()

    def watch():
        while not done.wait(0.5):
            with contextlib.suppress(psutil.Error):
                family = [parent, *parent.children(recursive=True)]
                peak[0] = max(peak[0], sum(p.memory_info().rss for p in family) / 1e6)

    threading.Thread(target=watch).start()
    try:
        yield peak
    finally:
        done.set()


def run(y, backend, **params):
    forecaster = GASForecaster("t", time_varying_params="mu", random_state=0)
    forecaster.set_config(**{"backend:parallel": backend, "backend:parallel:params": params})
    forecaster.fit(y[: 64 * ROWS]).predict_quantiles(12)  # starts the workers
    forecasts = []
    with peak_memory() as peak:
        seconds = timed(lambda: forecasts.append(forecaster.fit(y).predict_quantiles(12)))
    count = len(y) // ROWS
    speed = f"{seconds:7.1f} s {count / seconds:6.0f} a second"
    print(f"{backend or 'serial':<8}{count:7,} series {speed} {peak[0]:6.0f} MB", flush=True)
    return seconds, forecasts[0]


def main(count):
    y = simulated_panel(count)
    run(y[: len(y) // 10], None)
    serial, expected = run(y, None)
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster),
    ):
        results = {"dask": run(y, "dask")}
    results["loky"] = run(y, "loky", n_jobs=2)
    for backend, (seconds, forecasts) in results.items():
        print(f"{backend}: {serial / seconds:.2f}x, equal: {np.array_equal(forecasts, expected)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    describe_machine()
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
