"""What a joint forecaster says about its copula."""

import copy
from typing import TYPE_CHECKING, Any

import pandas as pd

from sktime_gas.reports.copula import CopulaSummary, summarise_copula
from sktime_gas.reports.correlation import condense, correlation_chart
from sktime_gas.tables import scoring
from sktime_gas.tables.dependence import latest, series_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Joint = Any  # a JointGASForecaster, whose module imports this one


def log_score(self: Joint, y: Any, X: Any = None) -> pd.Series:
    """Return each new row's joint log density, given the rows before it. Higher is better.

    The coefficients are held, and the forecaster does not change.

    Parameters
    ----------
    y : DataFrame
        The rows after the cutoff, or the whole of y.
    X : DataFrame, optional
        The regressors at those rows.

    Returns
    -------
    Series
        By time, for the series observed in each row. Counts and zeros give their probability.
    """
    panel = self._panel
    if y is None:
        raise ValueError("log_score needs y, the rows that follow the cutoff.")
    y, X = copy.copy(self)._read(y, X)
    return scoring.log_score(panel, self._dependence, y, X, self._broadcast())


def filtered_correlation(self: Joint) -> pd.DataFrame:
    """The copula's correlation matrix at each row up to the cutoff, given the rows before it.

    It is indexed by time and series, so ``.loc[time]`` is one matrix.
    """
    panel = self._panel
    time = latest(panel).calendar.times(self._dependence.stamps)
    return self._dependence.correlations(panel, time, None)


def predict_correlation(self: Joint, fh: Any = None) -> pd.DataFrame:
    """Return the copula's correlation matrix at future steps.

    This is the correlation of each step's shocks. Beyond step 1 it decays to its long-run value.

    Parameters
    ----------
    fh : int, list or ForecastingHorizon
        The steps to return.

    Returns
    -------
    DataFrame
        Laid out as `filtered_correlation_`.
    """
    source = self._scenarios(fh, None)
    return self._dependence.correlations(source.panel, *source.horizon())


def plot_correlation(self: Joint) -> "Figure":
    """Draw the filtered correlations over time, and the matrix of the next step.

    Returns
    -------
    matplotlib.figure.Figure
    """
    panel, dependence = self._panel, self._dependence
    if len(panel.series) < 2:
        raise ValueError("plot_correlation needs at least two series.")
    matrix = copy.copy(self).predict_correlation(1).set_axis(series_names(panel))
    blocks = [condense(dependence.expanded(block)) for block in dependence.copula.filtered()]
    return correlation_chart(latest(panel).calendar.labels(dependence.stamps), blocks, matrix)


def summary(self: Joint) -> CopulaSummary:
    """Return the copula's estimates and standard errors. For a series, see `get_series`.

    Returns
    -------
    CopulaSummary
        It prints as a table, and has the attributes `facts`, `coefficients` and `notes`.
    """
    layout = self._panel.layout
    return summarise_copula(self._dependence, layout, type(self.forecaster_).__name__)
