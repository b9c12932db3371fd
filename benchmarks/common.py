"""Timing, data and models that the benchmarks share."""

import os
import platform
import time
from pathlib import Path

import numpy as np
import pandas as pd

GARCH = {"time_varying_params": ["sigma2"], "links": {"sigma2": "identity"}}
VOLATILITY = {"distribution": "t", "time_varying_params": ["sigma2"]}


def race(*contenders, seconds=4.0):
    """Return each function's median CPU time. They take turns, to share a busy machine alike."""
    for run in contenders:
        run()
    times, began = [], time.perf_counter()
    while len(times) < 3 or time.perf_counter() - began < seconds:
        times.append([timed(run, time.process_time) for run in contenders])
    return np.median(times, axis=0)


def timed(run, clock=time.perf_counter):
    began = clock()
    run()
    return clock() - began


def data_file(name):
    path = Path(os.environ.get("SKTIME_GAS_DATA", "")) / name
    if not path.exists():
        raise SystemExit(f"Set SKTIME_GAS_DATA to a folder that holds {name}.")
    return pd.read_csv(path)


def sp500_returns():
    from arch.data import sp500

    return (100 * np.log(sp500.load()["Adj Close"]).diff()).dropna().rename("returns")


def describe_machine():
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
