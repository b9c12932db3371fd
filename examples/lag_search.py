"""Choose the lags of the Canadian lynx by BIC, check them by backtest, and draw both."""

from matplotlib import pyplot
from sktime.datasets import load_lynx
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting.probabilistic import CRPS
from sktime.split import ExpandingWindowSplitter

from sktime_gas import GASForecaster, compare_models

y = load_lynx().rename("lynx trapped")
train, test = y[:-14], y[-14:]
model = GASForecaster("lognormal", time_varying_params="first", random_state=0)
grid = {"score_lags": [1, 2], "ar_lags": [1, 2, [1, 2, 9]]}
table = compare_models(model, grid, train)

folds = ExpandingWindowSplitter(fh=[1, 2, 3, 4, 5], initial_window=75, step_length=5)
candidates = [model.clone().set_params(**lags) for lags in table[list(grid)].to_dict("records")]
table["crps"] = [evaluate(c, folds, train, scoring=CRPS())["test_CRPS"].mean() for c in candidates]
print(table[[*grid, "bic", "autocorrelation_p_value", "crps"]].round(2))

figure, axes = pyplot.subplot_mosaic("ab;cc", figsize=(9, 6.5), layout="constrained")
names = [f"score {row.score_lags}, AR {row.ar_lags}" for row in table.itertuples()]
axes["a"].barh(names, table["bic"] - table["bic"].min())
axes["a"].set(title="BIC above the best")
axes["b"].barh(names, table["crps"])
axes["b"].set(title="CRPS in a backtest, 1 to 5 years ahead", yticks=[])
axes["a"].invert_yaxis()
axes["b"].invert_yaxis()
best = table["crps"].idxmin()
quantiles = candidates[best].fit(train).predict_quantiles(test.index, alpha=[0.1, 0.5, 0.9])
low, median, high = quantiles.to_numpy().T
axes["c"].plot(y.index.year[-50:], y[-50:], ".-", color="black", label=y.name)
axes["c"].plot(test.index.year, median, label="median forecast")
axes["c"].fill_between(test.index.year, low, high, alpha=0.3, label="80% interval")
axes["c"].legend(loc="upper left")
axes["c"].set(title=f"The backtest's choice ({names[best]}) on the years held out")
figure.savefig("lag_search.png")
