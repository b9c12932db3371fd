"""Five years of inflow scenarios for Brazil's north-east (Bodin et al., section 4.1)."""

from paper_data import load

from sktime_gas import GASForecaster

y, lags = load("ane_northeastern"), [1, 2, 11, 12]
train, test = y[:400], y[400:460]

forecaster = GASForecaster(
    "lognormal", lags, lags, 0, ["mu"], initialization="seasonal", n_paths=1000, random_state=0
).fit(train)
print(forecaster.summary())

scenarios = forecaster.simulate(fh=range(1, len(test) + 1))
lower, upper = (scenarios.quantile(level, axis=1) for level in (0.025, 0.975))
print(scenarios.iloc[:6, :5].round(1))
print(f"{test.between(lower, upper).mean():.0%} of the outcomes lie in the 95% band.")
forecaster.plot_forecast(test.index, y_true=test, n_history=72).savefig("hydropower.png")
