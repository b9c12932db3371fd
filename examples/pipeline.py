"""A pipeline that scales the regressors and deseasonalises y around a score-driven model."""

from sklearn.preprocessing import StandardScaler
from sktime.datasets import load_uschange
from sktime.forecasting.compose import ForecastingPipeline, TransformedTargetForecaster
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.detrend import Deseasonalizer

from sktime_gas import GASForecaster

y, X = load_uschange()
X = X[["Income", "Unemployment"]]
y.index = X.index = y.index.astype(int)

model = GASForecaster("t", time_varying_params="mu", random_state=0)
target = TransformedTargetForecaster([Deseasonalizer(sp=4), model])
pipeline = ForecastingPipeline([TabularToSeriesAdaptor(StandardScaler()), target])
pipeline.fit(y[:-4], X[:-4])
print(pipeline.predict_interval(fh=[1, 2, 3, 4], X=X[-4:], coverage=0.9).round(2))
