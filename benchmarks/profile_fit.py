"""Where the time of one volatility fit goes. Usage: python benchmarks/profile_fit.py."""

import collections
import time

import pandas as pd
from common import GARCH, VOLATILITY, data_file, describe_machine, sp500_returns

from sktime_gas import GASForecaster
from sktime_gas.engine.estimation import objective, single_model
from sktime_gas.engine.estimation.search import Search
from sktime_gas.panel.series import FitTask

PARTS = {
    "compiled likelihood and search": (objective, "run_optimizer"),
    "starting values and the search's Python": (Search, "run"),
    "scaling the problem and checking the result": (single_model, "estimate"),
    "the calendar": (FitTask, "align"),
    "the rest, such as sktime's reset and input checks": (GASForecaster, "fit"),
}
REPEATS = 200
spent = collections.Counter()


def timed_as(part, function):
    """Count a function's time without that of the parts inside it. A profiler would slow Python."""

    def timed(*arguments, **options):
        began, before = time.perf_counter(), spent.total()
        result = function(*arguments, **options)
        spent[part] += time.perf_counter() - began - (spent.total() - before)
        return result

    return timed


def milliseconds(model, y):
    runs = []
    for _ in range(REPEATS):
        spent.clear()
        model.fit(y)
        runs.append(dict(spent))
    return 1e3 * pd.DataFrame(runs).median()[list(PARTS)]


if __name__ == "__main__":
    describe_machine()
    for part, (owner, name) in PARTS.items():
        setattr(owner, name, timed_as(part, getattr(owner, name)))
    times = {
        "GARCH": milliseconds(GASForecaster(**GARCH), data_file("bg96.csv")["ret"]),
        "t": milliseconds(GASForecaster(**VOLATILITY), sp500_returns()),
    }
    table = pd.DataFrame(times)
    print(table.join(100 * table / table.sum(), lsuffix=", ms", rsuffix=", %").round(1).to_string())
