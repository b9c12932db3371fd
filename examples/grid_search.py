"""Choose the family, the scaling and sparse lags by their CRPS in a backtest."""

from sktime.datasets import load_lynx
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting.probabilistic import CRPS
from sktime.split import ExpandingWindowSplitter

from sktime_gas import GASForecaster

grid = {
    "distribution": ["lognormal", "gamma_mean"],
    "scaling": [0.5, 1],
    "score_lags": [1, 2],
    "ar_lags": [1, 2, [1, 2, 9]],
}
search = ForecastingGridSearchCV(
    GASForecaster(time_varying_params="first", n_paths=2000, random_state=0),
    cv=ExpandingWindowSplitter(fh=[1, 2], initial_window=84, step_length=6),
    param_grid=grid,
    scoring=CRPS(),
).fit(load_lynx())
print(search.best_params_)
print(search.predict_quantiles(fh=[1, 2, 3], alpha=[0.1, 0.5, 0.9]).round(0))
