"""The daily risk of a portfolio of two stock indices, whose prices ship with the arch package."""

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500

from sktime_gas import GASForecaster, JointGASForecaster, backtest_value_at_risk, plot_violations

prices = pd.DataFrame({"sp500": sp500.load()["Close"], "nasdaq": nasdaq.load()["Close"]})
returns, weights = 100 * np.log(prices).diff().dropna(), {"sp500": 0.6, "nasdaq": 0.4}

each = GASForecaster("skew_t", time_varying_params=["sigma2"], leverage=True)
model = JointGASForecaster(each, random_state=0).fit(returns[:"2015"])
rolled = model.rolling_forecast(returns["2016":], alpha=0.025, weights=weights).set_index("Date")
outcome, limit = rolled["outcome"].rename("return, %"), rolled["q0.025"]
print(backtest_value_at_risk(outcome, limit, 0.025).round(3).fillna(""))
plot_violations(outcome, limit, 0.025, rolled["es0.025"]).savefig("portfolio.png")
