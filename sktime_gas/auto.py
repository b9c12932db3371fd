"""The forecaster that chooses its own models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.automatic.search.model_search import ModelSearch
from sktime_gas.base.forecast_mixin import ForecastMixin
from sktime_gas.base.series_mixin import SeriesMixin
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.forecasting import summaries
from sktime_gas.panel.layout import Layout
from sktime_gas.panel.pooling import Pools, read_pools
from sktime_gas.reports import plots
from sktime_gas.reports.auto_summary import AutoSummary, season_name, summarise_choices
from sktime_gas.reports.panel_summary import PanelSummary, summarise_panel
from sktime_gas.tables.holiday_lists import kept_through_cloning, read_holidays

_CANDIDATE_COLUMNS = [
    *["distribution", "dynamics", "trend", "sp", "time_varying"],
    *["loglik", "n_coefficients", "aic", "weight", "converged", "note", "loss"],
]


class AutoGASForecaster(SeriesMixin, ForecastMixin):
    """Tries the score-driven models that suit a series, and mixes those that forecast it best.

    It reads from the data whether they are real, positive, counts, shares or full of zeros. Its
    candidates then forecast from rolling origins, and their errors decide the seasons, the
    regressors, the weights and the widths. If `fit` is given `fh`, this cross-validation uses that
    horizon. `summary` says what was chosen.

    Parameters
    ----------
    sp : "auto", float, sequence of float or None, default="auto"
        The seasonal periods to try, such as 12, 52.18 or [48, 336]. "auto" takes them from the
        calendar, or from the data if there are no dates, and None means no season. One that does
        not help, or that the data cover less than one and a half times, is left out.
    distributions : sequence of str or Distribution, optional
        Try only these families.
    trends : sequence of {None, "level", "damped", "linear"}, optional
        Try only these trends. None in the list stands for the models without one.
    support : {"auto", "real", "positive", "nonnegative", "unit", "count", "binary"}, default="auto"
        The kind of data, if it should not be read from them. Any but "auto" also means that no
        ceiling and no running total is read from them.
    holidays : str, sequence of dates or DataFrame, optional
        A code of the ``holidays`` library for a country ("US"), a region ("DE-BY") or an exchange
        ("NYSE"), a calendar of that library, a list of dates, or a table of dates with names or a
        flag. Each holiday and the days around it get an effect. An exchange's code also keeps its
        closed days out of future labels.
    pool : "auto", False, or one or more level names, default="auto"
        Let a panel's series share seasons, effects and gains, as priors that fade as a
        series' own rows come in. Names of index levels pool within those groups, and small groups
        lean on the whole. False fits each series alone.
    combine : bool, default=True
        Mix the candidates. If False, use the one with the least cross-validation loss.
    parameter_uncertainty : bool, default=False
        Carry the error in each model's coefficients into every forecast.
    point : {"auto", "mean", "median"}, default="auto"
        What `predict` returns, for all the series alike. "auto" is the median if every series is
        strictly positive, since a far tail can decide their mean, and else the mean.
    n_paths : int, default=5_000
        The simulated paths behind forecasts, shared among the models by weight.
    on_error : {"raise", "skip"}, default="raise"
        Whether one failing series among several stops the run, or is reported and left out.
    random_state : int, optional
        Seeds the simulations.
    verbose : int, default=0
        If not 0, print each candidate's loss.

    References
    ----------
    Tashman (2000). Out-of-sample tests of forecasting accuracy: an analysis and review.
    International Journal of Forecasting 16(4), 437-450.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime_gas import AutoGASForecaster
    >>> forecaster = AutoGASForecaster(random_state=0).fit(load_airline())
    >>> forecaster.predict_interval([1, 2, 3], coverage=0.9).shape
    (3, 2)
    >>> round(float(forecaster.candidates_["weight"].sum()), 6)
    1.0
    """

    _points = ("auto", "mean", "median")

    def __init__(
        self,
        sp: float | Sequence[float] | str | None = "auto",
        *,
        distributions: Sequence[str | Distribution] | None = None,
        trends: Sequence[str | None] | None = None,
        support: str = "auto",
        holidays: Any = None,
        pool: Any = "auto",
        combine: bool = True,
        parameter_uncertainty: bool = False,
        point: str = "auto",
        n_paths: int = 5_000,
        on_error: str = "raise",
        random_state: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.sp = sp
        self.distributions = distributions
        self.trends = trends
        self.support = support
        self.holidays = kept_through_cloning(holidays)
        self.pool = pool
        self.combine = combine
        self.parameter_uncertainty = parameter_uncertainty
        self.point = point
        self.n_paths = n_paths
        self.on_error = on_error
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def _fitter(self, layout: Layout) -> tuple[ModelSearch, list[Any]]:
        regressors = layout.regressors
        choices = self.sp, self.distributions, self.trends, self.support, self.combine
        names, holidays = tuple(map(str, regressors)), read_holidays(self.holidays)
        return ModelSearch(*choices, self.verbose, names, *holidays), regressors

    def _pools(self, layout: Layout) -> Pools | None:
        return read_pools(self.pool, layout)

    @property
    def candidates_(self) -> pd.DataFrame:
        """The models tried, best first, with their losses and weights, or why they failed."""
        layout, labels, rows = self._panel.layout, [], []
        for key, series in self._panel.series.items():
            ranked = sorted(series.ensemble.candidates, key=_rank)
            labels += [(*layout.label(key), rank) for rank in range(len(ranked))]
            rows += ranked
        index = None if layout.is_single else pd.MultiIndex.from_tuples(labels)
        return pd.DataFrame(rows, index, _CANDIDATE_COLUMNS)

    def summary(self) -> AutoSummary | PanelSummary:
        """Say what kind of data was read, what was kept, and how the cross-validation went.

        Returns
        -------
        AutoSummary or PanelSummary
            It prints as text, shows as HTML in a notebook, and holds ``facts``. That of one series
            has the DataFrames ``models`` and ``diagnostics``, and that of a panel ``series``.
        """
        self.check_is_fitted("summary")
        if not self._panel.layout.is_single:
            return summarise_panel(self._panel, self._point)
        fitted = self._only("summary").fitted
        y, sources = self._panel.observations().iloc[:, 0], self._panel.layout.regressor_sources()
        y = y.rename(self._panel.series_name)
        return summarise_choices(
            y, sources, fitted, self._point, self.candidates_, self.diagnostics()
        )

    def plot_components(self) -> "plots.Figure":
        """Draw the observations, the level, each season over its latest cycle, and each regressor.

        Returns
        -------
        matplotlib.figure.Figure
        """
        in_sample = self._only("plot_components").in_sample()
        parts, centre, multiplicative = summaries.components(in_sample, self._point)
        sources, y = self._panel.layout.regressor_sources(), self._panel.observations()
        paths, periods = pd.DataFrame(index=y.index), {}
        for name, part in parts.items():
            label = sources.get(name, name)
            if name.startswith("season") and name not in sources:
                period = float(name.removeprefix("season"))
                periods[label := season_name(y.index, period).replace(" (", "\n(")] = period
            paths[label] = paths.get(label, 0.0) + part
        if multiplicative:
            running = paths.cumsum(axis=1)
            paths = running / running.shift(axis=1, fill_value=1.0)
        rest = "times the factors" if multiplicative else "plus the effects"
        title = f"The forecast is the level {rest} below it" if paths.shape[1] > 1 else "The level"
        observed = pd.concat([y, pd.Series(centre, y.index, name="One-step forecast")], axis=1)
        return plots.stacked_paths(paths, title, None, observed, periods)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets on which sktime checks this class."""
        return [
            {"n_paths": 200, "trends": ["level"]},
            {"n_paths": 200, "sp": 4, "distributions": ["normal"], "trends": [None, "damped"]},
        ]


def _rank(candidate: dict[str, Any]) -> list[float]:
    scores = [-candidate["weight"], candidate.get("loss", np.nan), candidate.get("aic", np.nan)]
    return [np.inf if np.isnan(score) else score for score in scores]
