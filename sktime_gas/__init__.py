"""Score-driven (GAS) time-series models as sktime forecasters.

The names in ``__all__`` are the public API. Every submodule is internal.
"""

from sktime_gas.auto import AutoGASForecaster
from sktime_gas.bulk import forecast_table
from sktime_gas.comparison.grid import compare_models
from sktime_gas.comparison.report import plot_scores, score_forecasts
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.special import trigamma
from sktime_gas.engine.links import Link, Log, Logit
from sktime_gas.engine.messages import GASWarning
from sktime_gas.forecaster import GASForecaster
from sktime_gas.joint import JointGASForecaster
from sktime_gas.multivariate import MultivariateGASForecaster
from sktime_gas.reports.risk import backtest_value_at_risk, plot_violations
from sktime_gas.tables.long_table import from_table

__version__ = "0.1.0"
__all__ = [
    "AutoGASForecaster",
    "Distribution",
    "GASForecaster",
    "GASWarning",
    "JointGASForecaster",
    "Link",
    "Log",
    "Logit",
    "MultivariateGASForecaster",
    "Parameter",
    "backtest_value_at_risk",
    "compare_models",
    "forecast_table",
    "from_table",
    "plot_scores",
    "plot_violations",
    "score_forecasts",
    "trigamma",
]
