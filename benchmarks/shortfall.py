"""How often the test of expected shortfall rejects right and wrong forecasts, at the 5% level."""

import numpy as np
from scipy import stats

from sktime_gas import backtest_value_at_risk

ALPHA, TRIALS = 0.025, 2000
NORMAL, HEAVY = stats.norm(), stats.t(4)
# The truth, and what is forecast.
CASES = {
    "Right: normal": (NORMAL, NORMAL),
    "Right: t with 4 degrees of freedom": (HEAVY, HEAVY),
    "Wrong: normal tails for that t, with the right value at risk": (
        HEAVY,
        stats.norm(0, HEAVY.ppf(ALPHA) / NORMAL.ppf(ALPHA)),
    ),
    "Wrong: the true spread is 20% larger": (stats.norm(0, 1.2), NORMAL),
}


def rejections(truth, forecast, days):
    limit = forecast.ppf(ALPHA)
    tail = np.full(days, limit), ALPHA, 4, np.full(days, forecast.expect(ub=limit) / ALPHA)
    samples = truth.rvs((TRIALS, days), random_state=0)
    return np.mean([backtest_value_at_risk(y, *tail)["p_value"].iloc[-1] <= 0.05 for y in samples])


for name, case in CASES.items():
    print(f"| {name} | {rejections(*case, 250):.1%} | {rejections(*case, 1000):.1%} |")
