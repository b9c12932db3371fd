"""A rolling backtest of yearly lynx trappings, scored on the whole forecast distribution."""

from sktime.datasets import load_lynx
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting.probabilistic import CRPS, EmpiricalCoverage, LogLoss
from sktime.split import ExpandingWindowSplitter

from sktime_gas import GASForecaster

forecaster = GASForecaster("lognormal", 2, 2, time_varying_params=["mu"], random_state=0)
folds = ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=80, step_length=3)
scoring = [CRPS(), LogLoss(), EmpiricalCoverage(coverage=0.9)]
results = evaluate(
    forecaster, folds, load_lynx(), strategy="update", scoring=scoring, error_score="raise"
)
print(results.filter(like="test_").mean().round(2))
