"""Fitting in several threads at once."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pandas as pd

from sktime_gas import GASForecaster
from sktime_gas.engine.messages import Attempt
from sktime_gas.panel.workers import TaskBatch, run_batches


def fit_and_warn(seed):
    GASForecaster().fit(pd.Series(np.random.default_rng(seed).normal(size=6).cumsum() ** 3))
    warnings.warn("the caller's own", stacklevel=1)


def warnings_from(mapper):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        list(mapper(fit_and_warn, range(16)))
        assert warnings.filters == filters
    return sorted(str(warning.message) for warning in caught)


def test_threads_neither_lose_nor_silence_warnings():
    GASForecaster().fit(pd.Series(np.random.default_rng(0).normal(size=200)))  # load the kernels
    serial = warnings_from(map)
    assert len(serial) > serial.count("the caller's own") == 16
    with ThreadPoolExecutor(4) as pool:
        assert warnings_from(pool.map) == serial


def test_counting_dask_tasks_registers_no_callback_and_keeps_the_callers():
    def task(jobs):
        return [Attempt(set(dask.callbacks.Callback.active), None, [])]

    counts, finished = [], []
    with dask.callbacks.Callback(posttask=lambda key, *_: finished.append(key)):
        callers = set(dask.callbacks.Callback.active)
        [attempt] = run_batches([TaskBatch(task, [0])], "dask", {}, counts.append)
    assert attempt.result == callers
    assert (counts, len(finished)) == ([1], 1)
