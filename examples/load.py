"""Two days of hourly electricity load from a weather forecast, one of them a holiday."""

import numpy as np
import pandas as pd

from sktime_gas import AutoGASForecaster

# Made-up load: high in working hours, and rising with both cold and heat.
rng = np.random.default_rng(0)
hours = pd.date_range("2023-08-01", "2023-10-31 23:00", freq="h", tz="Europe/Berlin", name="hour")
spells = np.convolve(rng.normal(size=len(hours) + 71), np.hanning(72), "valid")
X = pd.DataFrame({"temperature": 17 + spells + 4 * np.sin((hours.hour - 9) * np.pi / 12)}, hours)
holidays = ["2023-08-15", "2023-09-04", "2023-09-20", "2023-10-03", "2023-10-30"]
is_workday = (hours.dayofweek < 5) & ~hours.strftime("%Y-%m-%d").isin(holidays)
working = (hours.hour >= 7) & (hours.hour < 19) & is_workday
load = 800 + 200 * working + 1.2 * (X["temperature"] - 17) ** 2 + rng.normal(0, 12, len(hours))
past, coming = load[:-48].rename("load"), load[-48:]

forecaster = AutoGASForecaster(holidays=holidays, random_state=0).fit(past, X, fh=48)
print(forecaster.summary())
table = forecaster.predict_table(X=X, alpha=[0.1, 0.5, 0.9]).assign(actual=coming.to_numpy())
print(table[29:37].to_string(float_format="{:.0f}".format))  # the morning after the holiday
print(f"Mean absolute error: {(table['q0.5'] - table['actual']).abs().mean():.1f}")
forecaster.plot_forecast(X=X, y_true=coming).savefig("load.png")
