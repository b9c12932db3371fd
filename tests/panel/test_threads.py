"""Fitting in several threads at once."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from sktime_gas import GASForecaster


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
