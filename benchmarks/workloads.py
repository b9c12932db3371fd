"""Work that any version of the package can do. "workloads.py NAME" prints its CPU seconds."""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from sktime.datasets import load_airline, load_lynx
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting.probabilistic import CRPS
from sktime.split import ExpandingWindowSplitter

from sktime_gas import AutoGASForecaster, GASForecaster

RNG = np.random.default_rng(0)


def seconds(run):
    began = time.process_time()
    run()
    return time.process_time() - began


def panel():
    noise = pd.DataFrame(RNG.standard_t(7, (200, 1000)))
    y = (noise + noise.shift(fill_value=0).ewm(alpha=0.2).mean() * 1.5).unstack().to_frame("y")
    model = GASForecaster("t", time_varying_params="mu", random_state=0)
    model.fit(y[:4000]).predict_quantiles(12)
    return seconds(lambda: model.fit(y).predict_quantiles(12))


def grid_search():
    """Count only the time inside the forecaster's own methods."""
    y, spent = np.log(load_lynx()), []

    def timed(method):
        def run(*args, **options):
            began = time.process_time()
            result = method(*args, **options)
            spent.append(time.process_time() - began)
            return result

        return run

    for name in ("_fit", "_predict_proba"):
        setattr(GASForecaster, name, timed(getattr(GASForecaster, name)))
    lags = [1, 2, 3, [1, 2, 9]]
    model = GASForecaster("t", time_varying_params="mu", random_state=0)
    model.fit(y).predict_proba([1, 2])
    folds = ExpandingWindowSplitter(fh=[1, 2], initial_window=len(y) - 20, step_length=2)
    spent.clear()
    grid = {"score_lags": lags, "ar_lags": lags}
    ForecastingGridSearchCV(model, folds, grid, scoring=CRPS(), refit=False, backend=None).fit(y)
    return sum(spent)


def skellam():
    """Fit the slowest case of the first release's stress sweep, which its own code draws."""
    model, y = pd.read_pickle(sys.argv[2])
    model.clone().set_params(max_iter=1, n_starts=1).fit(y[:60])
    return seconds(lambda: model.fit(y))


def hourly():
    t = np.arange(5000)
    seasons = 0.3 * np.sin(t * np.pi / 12) + 0.1 * np.sin(t * np.pi / 84)
    wander = pd.DataFrame(RNG.normal(size=(5000, 5))).ewm(alpha=0.05).mean()
    y = np.exp(wander.add(seasons, axis=0) / 2 + RNG.normal(5, 0.03, wander.shape))
    model = AutoGASForecaster([24, 168], random_state=0)
    model.fit(y[0][:600]).predict_quantiles(48)
    return seconds(lambda: model.fit(y).predict_quantiles(48)) / y.shape[1]


def first_fit():
    return seconds(lambda: GASForecaster("t").fit(load_airline()).predict_quantiles(12))


def first_automatic_fit():
    return seconds(lambda: AutoGASForecaster(12).fit(load_airline()).predict_quantiles(12))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(globals()[sys.argv[1]]())
