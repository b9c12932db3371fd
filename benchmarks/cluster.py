"""forecast_table from Parquet to Parquet on two worker processes.

Usage: cluster.py [SERIES ...]. Each size gives the time and the client's peak memory. Before that,
a smaller table runs by turns on clusters and in separate processes, and with a worker killed.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from common import describe_machine, timed
from distributed import Client, LocalCluster

from sktime_gas import AutoGASForecaster, forecast_table

ROWS, RACED_SERIES, ROUNDS = 100, 4000, 3
TUNED = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}
warnings.simplefilter("ignore")


def write_sales(first, count, path):
    """Write weekly counts around a wandering level, in no order."""
    rng = np.random.default_rng(first)
    level = rng.normal(2, 1, (count, 1)) + rng.normal(0, 0.05, (count, ROWS)).cumsum(axis=1)
    weeks = pd.date_range("2023-01-01", periods=ROWS, freq="W")
    index = pd.MultiIndex.from_product([range(first, first + count), weeks], names=["item", "week"])
    table = pd.DataFrame({"units": rng.poisson(np.exp(level)).ravel()}, index).reset_index()
    table.sample(frac=1, random_state=0).to_parquet(path, index=False)


def write_files(count, folder):
    """Write the table from other processes, so that this one's memory is the client's alone."""
    folder.mkdir()
    files = 2 * max(8, count // 4000)
    edges = np.linspace(0, count, files + 1).astype(int)
    paths = [folder / f"{i:05}.parquet" for i in range(files)]
    with processes(2) as pool:
        list(pool.map(write_sales, edges[:-1].tolist(), np.diff(edges).tolist(), paths))
    return paths


def processes(number):
    os.environ.pop("MALLOC_TRIM_THRESHOLD_", None)  # Dask leaves its workers' setting behind
    return ProcessPoolExecutor(number, multiprocessing.get_context("spawn"))


@contextlib.contextmanager
def warm_cluster(settings, path):
    os.environ.pop("MALLOC_TRIM_THRESHOLD_", None)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(warm_up, path)
        yield client


def forecast(table):
    model = AutoGASForecaster(random_state=0)
    return forecast_table(model, table, time="week", target="units", keys="item", fh=12)


def forecast_files(paths, folder):
    for path in paths:
        forecast(pd.read_parquet(path)).to_parquet(folder / f"{path.stem}.parquet")


def warm_up(path):
    forecast(pd.read_parquet(path).query("item < 32"))


def in_processes(number, paths, folder):
    """Return the seconds that separate, warm processes take for their shares of the files."""
    folder.mkdir()
    with processes(number) as pool:
        list(pool.map(warm_up, paths[:1] * number))
        shares = [paths[i::number] for i in range(number)]
        return timed(lambda: list(pool.map(forecast_files, shares, [folder] * number)))


def on_cluster(source, folder):
    """Return the seconds, and the peak resident memory of this process in MB."""
    peak, done, process = [0], threading.Event(), psutil.Process()

    def watch():
        while not done.wait(0.1):
            peak.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    seconds = timed(lambda: forecast(dd.read_parquet(source)).to_parquet(folder))
    done.set()
    return seconds, max(*peak, process.memory_info().rss) / 1e6


def with_a_killed_worker(client, source, folder):
    """Kill one of our workers once the first results are written."""
    victim = next(iter(client.run(os.getpid).values()))
    writing = client.compute(forecast(dd.read_parquet(source)).to_parquet(folder, compute=False))
    while not writing.done() and not any(folder.glob("*.parquet")):
        time.sleep(0.02)
    assert not writing.done(), "The run ended too soon. Use more series."
    os.kill(victim, signal.SIGKILL)
    writing.result()


def checksum(folder):
    """Return the number of rows and a hash of them in any order, computed on the workers."""
    rows = dd.read_parquet(folder).map_partitions(pd.util.hash_pandas_object, index=False)
    return len(rows), int((rows % 2**32).sum().compute())


def race_processes(root):
    """Take turns, each on an otherwise idle machine, since a shared one's speed drifts."""
    source, seconds = root / "raced", {}
    paths = write_files(RACED_SERIES, source)
    for turn in range(ROUNDS):
        with warm_cluster({}, paths[0]):
            seconds[turn, "default cluster"] = on_cluster(source, root / f"default{turn}")[0]
        seconds[turn, "two processes"] = in_processes(2, paths, root / f"apart{turn}")
        with warm_cluster(TUNED, paths[0]):
            seconds[turn, "tuned cluster"] = on_cluster(source, root / f"tuned{turn}")[0]
    seconds, one = pd.Series(seconds).unstack(), in_processes(1, paths, root / "alone")
    print(seconds.round(1), f"Speed-up over one process ({one:.1f} s):", sep="\n")
    print((one / seconds.median()).round(2).to_string())
    with warm_cluster(TUNED, paths[0]) as client:
        with_a_killed_worker(client, source, root / "killed")
        # The separate processes pool each file by itself, so the whole table is run once more.
        (root / "whole").mkdir()
        with processes(1) as pool:
            pool.submit(forecast_files, [source], root / "whole").result()
        sums = {checksum(root / name) for name in ("default0", "whole", "killed")}
    print(f"Equal in one process and with a killed worker: {len(sums) == 1}")


def measure(count, root):
    paths = write_files(count, root / f"in{count}")
    with warm_cluster(TUNED, paths[0]):
        seconds, peak = on_cluster(root / f"in{count}", root / f"out{count}")
    rate = count / seconds
    print(
        f"{count:9,} series {seconds:7.1f} s {rate:6.0f} a second, "
        f"client {peak:4.0f} MB; a million would take {1e6 / rate / 60:.0f} minutes"
    )


if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as scratch:
        race_processes(Path(scratch))
        for size in sys.argv[1:] or [10_000, 100_000]:
            measure(int(size), Path(scratch))
