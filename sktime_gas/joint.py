"""The forecaster of several series together."""

import copy
import functools
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.auto import AutoGASForecaster
from sktime_gas.base.adapter import BaseGASForecaster
from sktime_gas.base.forecast_mixin import ForecastMixin
from sktime_gas.engine.dependence.sums import marginal_of
from sktime_gas.engine.forecasting.marginals.integrals import tail_mean
from sktime_gas.engine.forecasting.summaries import warn_if_not_finite
from sktime_gas.engine.messages import check_levels, check_name
from sktime_gas.forecaster import GASForecaster
from sktime_gas.panel.forecast_tables import flat_table
from sktime_gas.panel.layout import Layout, join, row_index, split_regressors
from sktime_gas.portfolio import scoring
from sktime_gas.portfolio.backtest import RollingPortfolio
from sktime_gas.portfolio.panel_copula import COPULAS, PanelCopula, check_dense, series_names
from sktime_gas.portfolio.scenarios import JointScenarios
from sktime_gas.portfolio.scoring import NewRows
from sktime_gas.portfolio.weights import grouped
from sktime_gas.reports import plots
from sktime_gas.reports.copula_summary import (
    CopulaSummary,
    correlation_chart,
    correlation_lines,
    summarise_copula,
)


class JointGASForecaster(ForecastMixin):
    """Forecasts several series together, for portfolios and the totals of a hierarchy.

    Each series keeps the forecast distribution that `forecaster` gives it. A copula of their
    one-step errors says how they move together. y may be columns, a panel or a hierarchy.

    With z a row of N errors on the scale of a t with `nu` degrees of freedom, S their long-run
    correlation and u its leading eigenvector, the correlation R of a dynamic copula follows::

        R  = Q + (exp(f) - 1) vv', scaled to a unit diagonal;  v = Qu / sqrt(u'Qu)
        Q+ = (1 - b) S + b Q + a (w zz' - Q);                  w = (nu + N) / (nu + z' inv(R) z)
        f+ = d f + kappa dlog(density)/df

    Q is a DCC recursion [1]_ with the t's weight w [2]_, and f a score-driven factor [3]_.

    Parameters
    ----------
    forecaster : GASForecaster or AutoGASForecaster, optional
        The model of each series. By default ``AutoGASForecaster()``.
    copula : {"auto", "t", "normal", "empirical"}, default="auto"
        "t" lets extremes come together, and "normal" does not; both need more rows than series.
        "empirical" draws whole past rows of ranks, for any number of series. "auto" is "t" for up
        to 100 series with at least twice as many rows, and else "empirical".
    dynamic : bool, default=True
        Let the score drive the correlation of a t or normal copula. If False, it is constant.
    random_state : int, optional
        Seeds the copula's draws, and the forecaster's too unless it has a seed of its own.

    Attributes
    ----------
    forecaster_ : GASForecaster or AutoGASForecaster
        The fitted forecaster of all the series.

    References
    ----------
    .. [1] Engle, R. F. (2002). Dynamic conditional correlation. Journal of Business & Economic
       Statistics, 20(3), 339-350.
    .. [2] Creal, D., Koopman, S. J. and Lucas, A. (2011). A dynamic multivariate heavy-tailed model
       for time-varying volatilities and correlations. Journal of Business & Economic Statistics,
       29(4), 552-563.
    .. [3] Creal, D., Koopman, S. J. and Lucas, A. (2013). Generalized autoregressive score models
       with applications. Journal of Applied Econometrics, 28(5), 777-795.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sktime_gas import GASForecaster, JointGASForecaster
    >>> rng = np.random.default_rng(0)
    >>> y = pd.DataFrame(rng.normal(size=(300, 1)) + rng.normal(size=(300, 3)), columns=[*"abc"])
    >>> joint = JointGASForecaster(GASForecaster("t"), random_state=0).fit(y)
    >>> joint.predict_totals([1, 2], alpha=[0.1, 0.9]).shape
    (2, 2)
    >>> joint.value_at_risk(1, alpha=0.01, weights={"a": 0.5, "b": 0.3, "c": 0.2}).shape
    (1, 1)
    """

    def __init__(
        self,
        forecaster: GASForecaster | AutoGASForecaster | None = None,
        *,
        copula: str = "auto",
        dynamic: bool = True,
        random_state: int | None = None,
    ) -> None:
        self.forecaster = forecaster
        self.copula = copula
        self.dynamic = dynamic
        self.random_state = random_state
        super().__init__()

    @property
    def _margins(self) -> BaseGASForecaster:
        return self.forecaster_

    @property
    def _skips(self) -> bool:
        return getattr(self.forecaster, "on_error", None) == "skip"

    def _fit_series(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> None:
        given = AutoGASForecaster() if self.forecaster is None else self.forecaster
        if not isinstance(given, GASForecaster | AutoGASForecaster):
            raise TypeError(
                f"forecaster must be a GASForecaster(...) or an AutoGASForecaster(...), not "
                f"{given!r}. To transform y, put the JointGASForecaster inside the pipeline."
            )
        check_name("copula", self.copula, COPULAS)
        check_name("dynamic", self.dynamic, [False, True])
        instances = y.index.droplevel(-1).nunique() if y.index.nlevels > 1 else 1
        check_dense(self.copula, instances * y.shape[1], y.index.get_level_values(-1).nunique())
        seed, margins = (given if self.random_state is None else self)._entropy(), given.clone()
        if margins.random_state is None:
            margins.set_params(random_state=seed)
        if self.get_config().get("backend:parallel") is not None:
            margins.set_config(**{k: v for k, v in self.get_config().items() if "parallel" in k})
        self.forecaster_ = margins.fit(y, X, fh)
        self._fit_copula(seed)

    def _fit_copula(self, seed: int) -> None:
        panel, executor = self.forecaster_._panel, self.forecaster_._executor()
        self._dependence = PanelCopula.fit(panel, self.copula, bool(self.dynamic), seed, executor)

    def _update_series(self, y: pd.DataFrame, X: pd.DataFrame | None, update_params: bool) -> None:
        old = self._panel
        self.forecaster_ = copy.copy(self.forecaster_).update(y, X, update_params)
        if update_params:
            self._fit_copula(self._dependence.copula.seed)
        else:
            self._dependence = self._dependence.updated(old, self._panel, self._executor())

    def _scenarios(self, fh: Any, X: Any, n_paths: int | None = None) -> JointScenarios:
        request, X = self._inputs(fh, X, n_paths)
        exog = split_regressors(X, self._panel.layout)
        return JointScenarios(self._panel, self._dependence, request, exog, self._executor())

    def simulate(self, fh: Any = None, X: Any = None, n_paths: int | None = None) -> pd.DataFrame:
        """Draw scenarios that are joint over series and time.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to return, all after the cutoff.
        X : DataFrame, optional
            The regressors at every step up to the last.
        n_paths : int, optional
            By default the wrapped forecaster's, which gives the scenarios behind the totals.

        Returns
        -------
        DataFrame
            Laid out as by the wrapped forecaster. A path's number is one scenario in all series.
        """
        scenarios = self._scenarios(fh, X, n_paths)
        scenarios = replace(
            scenarios, panel=scenarios.panel.running(scenarios.request, scenarios.exog)
        )
        paths = pd.RangeIndex(scenarios.request.n_paths, name="path")
        return join(scenarios.panel.layout, scenarios.each(), paths)

    def predict_totals(
        self,
        fh: Any = None,
        X: Any = None,
        by: Any = None,
        weights: Any = None,
        alpha: Any = (0.05, 0.5, 0.95),
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """Return quantiles of sums over series. Every call sums the same scenarios.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to return, counted from the last cutoff of any series.
        X : DataFrame, optional
            The regressors at every step up to the last.
        by : str or list of str, optional
            The index levels to keep, and "variable" for y's columns. By default, the grand total.
        weights : dict, Series, sequence or float, optional
            Each series' multiplier, by its label or in the order of `predict`. By default 1.
        alpha : float or sequence of float, default=(0.05, 0.5, 0.95)
            The levels of the quantiles.
        cumulative : bool, default=False
            Also sum over time, from step 1 to each step.

        Returns
        -------
        DataFrame
            Indexed by the kept levels and the time, with one column for each level in `alpha`.
        """
        levels, scenarios = check_levels(alpha), self._scenarios(fh, X)
        names, groups = grouped(scenarios.panel, by, weights)
        row = np.array([levels])
        time, blocks = scenarios.totals(groups, cumulative, lambda d: marginal_of(d).ppf(row))
        layout = Layout([*names, scenarios.panel.layout.index_names[-1]], ["total"], [])
        index = row_index(layout, dict.fromkeys(groups, time))
        return pd.DataFrame(np.vstack(blocks), index, levels)

    def value_at_risk(
        self,
        fh: Any = None,
        X: Any = None,
        alpha: Any = 0.05,
        cumulative: bool = False,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Return the quantile of a portfolio, or of each series, with y's own sign.

        Parameters
        ----------
        fh, X, cumulative
            As in `predict_totals`.
        alpha : float or list of float, default=0.05
            The levels: 0.01 for the worst 1% of returns, 0.99 for the largest 1% of losses.
        weights : dict, Series, sequence or float, optional
            The portfolio, as in `predict_totals`. Without it, each series is described alone.

        Returns
        -------
        DataFrame
            Laid out as by ``predict_quantiles``, with the weighted sum named "portfolio".
        """
        if weights is None:
            return super().value_at_risk(fh, X, alpha, cumulative)
        table = self.predict_totals(fh, X, None, weights, alpha, cumulative)
        return pd.concat({"portfolio": table}, axis=1)

    def expected_shortfall(
        self,
        fh: Any = None,
        X: Any = None,
        alpha: Any = 0.05,
        cumulative: bool = False,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Return the mean beyond the value at risk: below it if alpha <= 0.5, else above it.

        Parameters
        ----------
        fh, X, alpha, cumulative, weights
            As in `value_at_risk`.

        Returns
        -------
        DataFrame
            Laid out as by `value_at_risk`. Infinite, with a warning, if it does not exist.
        """
        if weights is None:
            return super().expected_shortfall(fh, X, alpha, cumulative)
        levels, scenarios = check_levels(alpha), self._scenarios(fh, X)
        groups = grouped(scenarios.panel, None, weights)[1]
        time, [draws] = scenarios.totals(groups, cumulative, np.copy)
        marginal = marginal_of(draws, scenarios.next_step(groups[()])[0])
        values = np.column_stack([tail_mean(marginal, level) for level in levels])
        warn_if_not_finite(values, "expected shortfall")
        index = time.to_index().rename(scenarios.panel.layout.index_names[-1])
        return pd.concat({"portfolio": pd.DataFrame(values, index, levels)}, axis=1)

    def rolling_forecast(
        self,
        y: Any,
        X: Any = None,
        fh: Any = 1,
        alpha: Any = (0.05, 0.5, 0.95),
        refit_every: int | None = None,
        weights: Any = None,
        *,
        every: int = 1,
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """Forecast each new row of a portfolio, or of each series, from the rows before it.

        The forecaster itself does not change.

        Parameters
        ----------
        y, X, fh, alpha, refit_every, every, cumulative
            As in `GASForecaster.rolling_forecast`. A refit includes the copula.
        weights : dict, Series, sequence or float, optional
            The portfolio, as in `predict_totals`. Without it, each series is forecast alone.

        Returns
        -------
        DataFrame
            The table of `GASForecaster.rolling_forecast`. A portfolio's outcome is NaN where one of
            its series is missing, and its log score is a kernel estimate from the scenarios.
        """
        if weights is None:
            return super().rolling_forecast(
                y, X, fh, alpha, refit_every, every=every, cumulative=cumulative
            )
        rolling, y, X = self._read_rolling_origin(y, X, fh, alpha, refit_every, every, cumulative)
        start = copy.copy(self)._scenarios(1, X)
        holdings = grouped(start.panel, None, weights)[1][()]
        rows = NewRows.read(start.panel, y, X)
        result = RollingPortfolio(holdings, rolling, rows, self.copula).roll(start, y, X)
        layout = Layout(start.panel.layout.index_names[-1:], ["portfolio"], [])
        forecasts = {((), "portfolio"): result.forecasts}
        return flat_table(layout, forecasts, rolling.columns, [result.cutoffs])

    def log_score(self, y: Any, X: Any = None) -> pd.Series:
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
        return scoring.log_score(panel, self._dependence, y, X, self._executor())

    @property
    def filtered_correlation_(self) -> pd.DataFrame:
        """The copula's correlation matrix at each row up to the cutoff, given the rows before it.

        It is indexed by time and series, so ``.loc[time]`` is one matrix.
        """
        panel = self._panel
        time = panel.last_to_end.calendar.times(self._dependence.stamps)
        return self._dependence.correlations(panel, time, None)

    def predict_correlation(self, fh: Any = None) -> pd.DataFrame:
        """Return the copula's correlation matrix at future steps.

        This is the correlation of each step's errors. Beyond step 1 it decays to the long-run one.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to return.

        Returns
        -------
        DataFrame
            Laid out as `filtered_correlation_`.
        """
        scenarios = self._scenarios(fh, None)
        return self._dependence.correlations(scenarios.panel, *scenarios.horizon())

    def plot_forecast(
        self,
        fh: Any = None,
        X: Any = None,
        y_true: pd.Series | None = None,
        coverage: Sequence[float] = (0.5, 0.8, 0.95),
        n_history: int | None = None,
        weights: Any = None,
    ) -> "plots.Figure":
        """Draw a fan chart of the total or of a portfolio. For one series, see `get_series`.

        Parameters
        ----------
        fh, X, y_true, coverage, n_history
            As in `GASForecaster.plot_forecast`. `y_true` holds outcomes of the total.
        weights : dict, Series, sequence or float, optional
            The portfolio, as in `predict_totals`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        widths, levels = plots.fan_levels(coverage)
        scenarios = self._scenarios(fh, X)
        groups = grouped(scenarios.panel, None, weights)[1]
        time, [draws] = scenarios.totals(groups, False, np.copy)
        quantiles, mean = marginal_of(draws).ppf(np.array([levels])), draws.mean(axis=1)
        parts = (
            weight * scenarios.panel.narrowed_to(key).observations().iloc[:, 0]
            for key, weight in groups[()].items()
        )
        history = functools.reduce(operator.add, parts).rename("total")
        fan = pd.DataFrame(quantiles, time.to_index().rename(history.index.name))
        return plots.fan_chart(history, fan, widths, y_true, None, lambda: mean, n_history)

    def plot_correlation(self) -> "plots.Figure":
        """Draw the filtered correlations over time, and the matrix of the next step.

        Returns
        -------
        matplotlib.figure.Figure
        """
        panel, dependence = self._panel, self._dependence
        if len(panel.series) < 2:
            raise ValueError("plot_correlation needs at least two series.")
        matrix = copy.copy(self).predict_correlation(1).set_axis(series_names(panel))
        matrices = map(dependence.expanded, dependence.copula.filtered())
        time = panel.last_to_end.calendar.labels(dependence.stamps)
        return correlation_chart(time, list(map(correlation_lines, matrices)), matrix)

    def summary(self) -> CopulaSummary:
        """Return the copula's estimates and standard errors. For a series, see `get_series`.

        Returns
        -------
        CopulaSummary
            It prints as a table, and has the attributes `facts`, `coefficients` and `notes`.
        """
        layout = self._panel.layout
        return summarise_copula(self._dependence, layout, type(self.forecaster_).__name__)

    def get_series(self, *label: Any) -> Any:
        """Return the fitted forecaster of one series, with its own `summary` and plots.

        Parameters
        ----------
        *label
            The series' labels on the index levels, then its column if y has several.

        Returns
        -------
        GASForecaster or AutoGASForecaster
        """
        self.check_is_fitted()
        return self.forecaster_.get_series(*label)

    def __copy__(self) -> "JointGASForecaster":
        duplicate = super().__copy__()
        if "forecaster_" in vars(self):
            duplicate.forecaster_ = copy.copy(self.forecaster_)
        return duplicate

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets on which sktime checks this class."""
        level = GASForecaster(time_varying_params=["mu"], n_starts=1, n_paths=200)
        return [{"forecaster": level}, {"forecaster": level, "copula": "empirical"}]
