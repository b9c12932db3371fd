"""Rolling forecasts with refits against their fits alone, and a report against a loop."""

import copy
import warnings

import numpy as np
import pandas as pd
from common import describe_machine, race, sp500_returns

from sktime_gas import AutoGASForecaster, GASForecaster, score_forecasts

START, ROWS, EVERY = 3000, 1000, 50
VOLATILITY = {"time_varying_params": ["sigma2"], "random_state": 0}
MODELS = {
    "normal": GASForecaster("normal", **VOLATILITY),
    "t": GASForecaster("t", **VOLATILITY),
    "skew_t with leverage": GASForecaster("skew_t", leverage=True, **VOLATILITY),
    "automatic": AutoGASForecaster(random_state=0),
}


def compare(model, y):
    """Time the whole job, its first fit included, then the same fits afresh and as updates."""
    ends = range(START, START + ROWS, EVERY)

    def rolling():
        model.fit(y[:START]).rolling_forecast(y[START : START + ROWS], refit_every=EVERY)

    def fits():
        for end in ends:
            model.fit(y[:end])

    def updates():
        model.fit(y[:START])
        for end in ends[1:]:
            model.update(y[end - EVERY : end])

    return race(rolling, fits, updates)


def compare_report(model):
    """Time a report on 100 weekly series, 8 cutoffs and 8 steps, and then the same loop by hand."""
    rng, weeks = np.random.default_rng(0), pd.date_range("2022-01-03", periods=171, freq="W-MON")
    logs = rng.uniform(1, 7, 100) + rng.normal(0, 0.05, (171, 100)).cumsum(axis=0)
    y = pd.DataFrame(rng.poisson(np.exp(logs)), weeks).unstack().to_frame("units")
    week = y.index.codes[1]
    model.fit(y[week < 107], fh=8)

    def report():
        score_forecasts(model.rolling_forecast(y, fh=8, every=8), by="step")

    def loop():
        own = copy.deepcopy(model)
        for end in range(107, 171, 8):
            own.predict_table(8)
            own.update(y[(end <= week) & (week < end + 8)], update_params=False)

    return race(report, loop)


if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore")
    print("| Model of the S&P 500 | Rolling | Against 20 fits | Against 1 fit and 19 updates |")
    print("|---|---|---|---|")
    for name, model in MODELS.items():
        rolling, fits, updates = compare(model, sp500_returns())
        print(f"| {name} | {rolling:.2f} s | {rolling / fits:.2f} | {rolling / updates:.2f} |")
    for model in (AutoGASForecaster(random_state=0), GASForecaster("negative_binomial_mean")):
        report, loop = compare_report(model)
        print(f"A report of {model}: {report:.2f} s, {report / loop:.2f} of the loop's time")
