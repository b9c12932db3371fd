"""Fit the airline passengers that ship with sktime, and forecast a year of quantiles."""

from sktime.datasets import load_airline

from sktime_gas import GASForecaster

y = load_airline()
train, test = y[:-12], y[-12:]

forecaster = GASForecaster(
    "lognormal",
    score_lags=0,
    ar_lags=0,
    time_varying_params=["mu"],
    trend="linear",
    sp=12,
    fixed={"kappa_slope[mu]": 0, "kappa_season12[mu]": 0},  # steady growth and seasons
    random_state=0,
).fit(train)
print(forecaster.summary())

quantiles = forecaster.predict_quantiles(fh=range(1, 13), alpha=[0.05, 0.5, 0.95])[y.name]
print(quantiles.assign(actual=test).round(0))
