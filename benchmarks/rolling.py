"""1,000 rolling one-step forecasts with a refit every 50, against their 20 fits alone."""

import warnings

from common import describe_machine, race, sp500_returns

from sktime_gas import AutoGASForecaster, GASForecaster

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


if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore")
    print("| Model of the S&P 500 | Rolling | Against 20 fits | Against 1 fit and 19 updates |")
    print("|---|---|---|---|")
    for name, model in MODELS.items():
        rolling, fits, updates = compare(model, sp500_returns())
        print(f"| {name} | {rolling:.2f} s | {rolling / fits:.2f} | {rolling / updates:.2f} |")
