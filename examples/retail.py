"""How much to stock for two weeks, from a table of sales that leaves out days with none."""

import numpy as np
import pandas as pd

from sktime_gas import AutoGASForecaster, from_table

# Made-up sales: weekends sell half as much again, and a promotion doubles demand.
rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=420)
usual = {"penne": 20, "fusilli": 6, "orzo": 0.7, "farfalle": 12, "rigatoni": 30, "gemelli": 15}
sales = pd.MultiIndex.from_product([list(usual), days], names=["item", "date"])
sales = sales.to_frame(index=False).assign(promo=np.repeat(rng.random(360) < 0.25, 7))
# Gemelli is new: it has had no promotion and no weekend, and its second week will be promoted.
is_new = sales["item"] == "gemelli"
sales.loc[is_new, "promo"] = sales["date"] >= days[-7]
weekend = np.where(sales["date"].dt.dayofweek > 4, 1.5, 1)
demand = sales["item"].map(usual) * weekend * (1 + sales["promo"])
# The last 16 days are the plan: they have promotions, but no sales yet.
sales["units"] = np.where(sales["date"] < days[-16], rng.poisson(demand), np.nan)
sales = sales[((sales["units"] != 0) | sales["promo"]) & ~(is_new & (sales["date"] < days[-21]))]

y, X = from_table(
    sales, time="date", target="units", keys="item", regressors="promo", absent="zero"
)
forecaster = AutoGASForecaster(random_state=0).fit(y, X)

print("Demand over the next 7 and 14 days; stock q0.95 to run out one time in twenty")
stock = forecaster.predict_table([7, 14], X, alpha=[0.5, 0.95], cumulative=True)
print(stock.to_string(float_format="{:.1f}".format))
print(forecaster.summary())
print(forecaster.get_series("gemelli").summary())
print(forecaster.predict_components(14, X).loc["gemelli"].round(1))
forecaster.get_series("gemelli").plot_forecast(range(1, 17), X.loc["gemelli"]).savefig("retail.png")
