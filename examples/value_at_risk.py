"""Tomorrow's value at risk and expected shortfall, and a backtest over 1,000 days."""

import pandas as pd

from sktime_gas import GASForecaster, backtest_value_at_risk, plot_violations

# Made-up daily returns, in percent, with spells of high volatility and heavy tails.
volatility = {"distribution": "t", "time_varying_params": ["sigma2"], "random_state": 0}
truth = {"omega[mu]": 0.03, "omega[sigma2]": 0, "omega[nu]": 1.8}
truth |= {"A1[sigma2]": 0.08, "B1[sigma2]": 0.98}
days = pd.bdate_range("2012-01-02", periods=3000, name="date")
returns = GASForecaster(**volatility, fixed=truth).draw_series(3000).set_axis(days)

model = GASForecaster(**volatility).fit(returns[:-1000])
rolled = model.rolling_forecast(returns, alpha=0.025, refit_every=50).set_index("date")
outcome, limit, shortfall = rolled["outcome"], rolled["q0.025"], rolled["es0.025"]
print(
    backtest_value_at_risk(outcome, limit, 0.025, expected_shortfall=shortfall).round(3).fillna("")
)
plot_violations(outcome, limit, 0.025, shortfall).savefig("violations.png")

model.update(returns)
print(f"Tomorrow's 2.5% value at risk: {model.value_at_risk(1, alpha=0.025).iloc[0, 0]:.2f}")
print(f"and expected shortfall: {model.expected_shortfall(1, alpha=0.025).iloc[0, 0]:.2f}")
