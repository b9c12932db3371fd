"""Forecast a year of the airline passengers that ship with sktime, with no settings."""

from sktime.datasets import load_airline

from sktime_gas import AutoGASForecaster

y = load_airline()
train, test = y[:-12], y[-12:]

forecaster = AutoGASForecaster().fit(train)
print(forecaster.summary())
table = forecaster.predict_table(fh=12).assign(actual=test.to_numpy())
print(table.to_string(float_format="{:.0f}".format))
