"""Importing and using the package leaves the settings of the process as they were."""

from tests.helpers import run_python

SCRIPT = """
import gc, logging, multiprocessing, os, random, signal, sys, threading, warnings

# What the libraries change on their own import is beyond the package.
import dask.dataframe as dd
import dask, distributed, matplotlib.pyplot, scipy.signal, sklearn, sktime.forecasting.base, tqdm
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_info

def settings():
    return {
        "environment": dict(os.environ),
        "warnings": [*warnings.filters, warnings.showwarning],
        "numpy": (np.geterr(), np.get_printoptions(), np.random.get_state(), random.getstate()),
        "pools": sorted((pool["filepath"], pool["num_threads"]) for pool in threadpool_info()),
        "threads": [t.name for t in threading.enumerate() if "ThreadPool" not in t.name],
        "gc": (gc.isenabled(), gc.get_threshold()),
        "logging": (logging.root.level, logging.root.handlers),
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "start method": multiprocessing.get_start_method(allow_none=True),
        "libraries": (dict(matplotlib.rcParams), dask.config.config, sklearn.get_config()),
        "tqdm": (dict(vars(tqdm.tqdm)), dict(vars(tqdm.std.TqdmDefaultWriteLock))),
    }

sys.stderr.isatty = lambda: True
matplotlib.use("Agg")
warnings.simplefilter("ignore")
before = {name: repr(value) for name, value in settings().items()}

import sktime_gas as gas

y = pd.DataFrame(np.random.default_rng(1).normal(20, size=(60, 2)))
model = gas.GASForecaster(time_varying_params=["mu"])
one = model.clone().fit(y[0])
one.summary(), one.plot_diagnostics(), one.predict_proba([1, 2]).mean()
gas.AutoGASForecaster().fit(y).predict_interval([1, 2])
model.clone().set_config(**{"backend:parallel": "threading"}).fit(y)
table = dd.from_pandas(pd.DataFrame({"k": "a", "t": y.index, "y": y[0]}), 2)
gas.forecast_table(model, table, time="t", target="y", keys="k", fh=1).compute()
print([name for name, value in settings().items() if repr(value) != before[name]])
"""


def test_no_setting_of_the_process_changes():
    assert run_python("-c", SCRIPT).stdout.strip() == "[]"
