"""A planner's week: backtest, fit and save, then take a correction, a delisting and a launch."""

import numpy as np
import pandas as pd

import sktime_gas as gas

# Made-up weekly sales. Summer sells more, and a promotion doubles demand.
rng, weeks = np.random.default_rng(0), pd.date_range("2023-01-02", periods=156, freq="W-MON")
usual = {"penne": 140, "fusilli": 40, "orzo": 5, "farfalle": 80, "ziti": 60, "gemelli": 100}
sales = pd.MultiIndex.from_product([list(usual), weeks], names=["item", "week"]).to_frame(False)
sales["promo"] = rng.random(len(sales)) < 0.2
summer = 1 - 0.3 * np.cos(2 * np.pi * sales["week"].dt.dayofyear / 365)
sales["units"] = rng.poisson(sales["item"].map(usual) * summer * (1 + sales["promo"]))
is_delisted = (sales["item"] == "ziti") & (sales["week"] >= weeks[140])
is_unlaunched = (sales["item"] == "gemelli") & (sales["week"] < weeks[148])
sales = sales[~is_delisted & ~is_unlaunched]


def as_known_before(week):
    """Return the sales so far, and the promotions, which are planned ahead."""
    started = sales[sales.groupby("item")["week"].transform("min") < week]
    table = started.assign(units=started["units"].where(started["week"] < week))
    return gas.from_table(table, time="week", target="units", keys="item", regressors="promo")


# How would each model have done? Every four weeks, forecast the totals of up to four weeks.
y, X = as_known_before(weeks[140])
past, tables = y.query("week < '2025-01-01'"), {}
models = {
    "automatic": gas.AutoGASForecaster(on_error="skip", random_state=0),
    "poisson": gas.GASForecaster("poisson", random_state=0),
}
for name, model in models.items():
    tables[name] = model.fit(past, X).rolling_forecast(y, X, fh=4, every=4, cumulative=True)
print(gas.score_forecasts(tables).round(2).to_string())
gas.plot_scores(tables).savefig("retail.png")

# Fit on all the rows, and save the model.
models["automatic"].fit(y, X, fh=4).save("planner")

# Twelve weeks on, ziti is delisted, gemelli has four weeks of sales, and an old row is corrected.
planner = gas.AutoGASForecaster.load_from_path("planner.zip")
y, X = as_known_before(weeks[152])
correction = y.loc[[("penne", weeks[100])]] + 25
planner.update(pd.concat([correction, y[y.index.get_level_values("week") >= weeks[140]]]), X)

print("Demand over the next 2 and 4 weeks; stock q0.95 to run out one time in twenty")
stock = planner.predict_table([2, 4], X, alpha=[0.5, 0.95], cumulative=True)
print(stock.to_string(float_format="{:.1f}".format))
print("Models that may be stale:", planner.diagnostics().query("p_value < 0.001").index.tolist())
print(planner.get_series("gemelli").summary())
