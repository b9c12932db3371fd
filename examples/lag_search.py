"""Choose the lags of the Canadian lynx by BIC, check them by backtest, and draw both."""

from matplotlib import pyplot
from sktime.datasets import load_lynx
from sktime.split import ExpandingWindowSplitter

from sktime_gas import GASForecaster, compare_models

y = load_lynx().rename("lynx trapped")
train, test = y[:-14], y[-14:]
model = GASForecaster("lognormal", time_varying_params="first", random_state=0)
grid = {"score_lags": [1, 2], "ar_lags": [1, 2, [1, 2, 9]]}
table = compare_models(model, grid, train)

folds = ExpandingWindowSplitter(fh=[1, 2, 3, 4, 5], initial_window=75, step_length=5)
backtest = compare_models(model, grid, train, criterion="crps", cv=folds)
for own in table, backtest:
    own.index = [f"score {row.score_lags}, AR {row.ar_lags}" for row in own.itertuples()]
table = table.join(backtest[["crps", "diebold_mariano_p_value"]])
print(table[["bic", "crps", "diebold_mariano_p_value"]].round(2).to_string())

figure, axes = pyplot.subplot_mosaic("ab;cc", figsize=(9, 6.5), layout="constrained")
axes["a"].barh(table.index, table["bic"] - table["bic"].min())
axes["a"].set(title="BIC above the best")
axes["b"].barh(table.index, table["crps"])
axes["b"].set(title="CRPS in a backtest, 1 to 5 years ahead", yticks=[])
axes["a"].invert_yaxis()
axes["b"].invert_yaxis()
best = table["crps"].idxmin()
model.set_params(**table.loc[best, list(grid)]).fit(train)
quantiles = model.predict_quantiles(test.index, alpha=[0.1, 0.5, 0.9])
low, median, high = quantiles.to_numpy().T
axes["c"].plot(y.index.year[-50:], y[-50:], ".-", color="black", label=y.name)
axes["c"].plot(test.index.year, median, label="median forecast")
axes["c"].fill_between(test.index.year, low, high, alpha=0.3, label="80% interval")
axes["c"].legend(loc="upper left")
axes["c"].set(title=f"The backtest's choice ({best}) on the years held out")
figure.savefig("lag_search.png")
