"""The adapter between sktime's forecaster and ours."""

import copy
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.forecasting.base._base import _format_moving_cutoff_predictions
from sktime.split import ExpandingWindowSplitter
from sktime.utils.validation.forecasting import check_cv

from sktime_gas.base.inputs import FRAMES, on_the_dates_of, prepare, read_horizon, refuse_unlabelled
from sktime_gas.calendars.horizon import ForecastRequest
from sktime_gas.calendars.labels import LabelledArray
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.messages import check_name, check_whole, warn
from sktime_gas.panel.executor import Executor, reporting
from sktime_gas.panel.fitted_panel import FittedPanel
from sktime_gas.panel.layout import Key, Layout, join, join_by_level
from sktime_gas.panel.pooling import Pools
from sktime_gas.panel.series import FittedSeries
from sktime_gas.panel.tasks import Fitter
from sktime_gas.storage import formats
from sktime_gas.tables.regressors import read_sources, regressor_names
from sktime_gas.tables.validation import as_frame, clean, is_plain_pandas


class BaseGASForecaster(BaseForecaster):
    """Fits each series of y with a fitter, and forecasts from the results.

    Panels are taken whole rather than broadcast by sktime, which would rule out `predict_proba`
    and updates of only some series.

    A forecaster supplies `_fitter`. One that wraps another supplies `_margins`, `_fit_series` and
    `_update_series` instead. None of these names is sktime's.
    """

    _tags = {
        "authors": "The sktime-gas developers",
        "maintainers": "The sktime-gas developers",
        "y_inner_mtype": FRAMES,
        "X_inner_mtype": FRAMES,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:random_state": True,
        "capability:non_contiguous_X": False,
        "capability:categorical_in_X": True,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
        "property:randomness": "derandomized",
    }

    _points: tuple[str, ...] = ("mean", "median")
    point: str
    n_paths: int
    parameter_uncertainty: bool
    on_error: str
    random_state: Any
    verbose: int
    _fitted_panel: FittedPanel
    _table_end: int | None = None  # the cutoff that `forecast_table` gives each part of its table
    _unforecast: Mapping[Key, str] = {}  # the errors of the series that the last forecast skipped

    def _fitter(self, layout: Layout) -> tuple[Fitter, list[Any]]:
        """Check the arguments; return how to fit a series, and the regressors that it uses."""
        raise NotImplementedError

    def _layout_of(self, y: pd.DataFrame) -> Layout:
        """Return which series y holds."""
        return Layout(list(y.index.names), list(y.columns), [])

    def _unused_arguments(self, fitter: Any) -> dict[str, str]:
        """Return each argument that has no effect on this fitter, with the reason."""
        return {}

    def _pools(self, layout: Layout) -> Pools | None:
        """Return how the series are to be pooled, if at all."""
        return None

    @property
    def _margins(self) -> "BaseGASForecaster":
        """The forecaster that holds the fitted series, and the arguments that forecast them."""
        return self

    @property
    def _skips(self) -> bool:
        """Whether a series that fails is skipped."""
        return self.on_error == "skip"

    @property
    def _panel(self) -> FittedPanel:
        self.check_is_fitted()
        return self._margins._fitted_panel

    @property
    def _point(self) -> str:
        return self._panel.point(self._margins.point)

    def _only(self, method: str) -> FittedSeries:
        self.check_is_fitted(method)
        return self._panel.only(method)

    def _fit_series(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> None:
        fitter, executor, request = self._prepare_fit(y, X, fh)
        entropy, pools = self._entropy(), self._pools(executor.layout)
        self._fitted_panel = FittedPanel.fit(
            y, X, request, fitter, entropy, executor, pools, self._table_end
        )
        self.__dict__.pop("_unforecast", None)

    def _prepare_fit(
        self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any
    ) -> tuple[Fitter, Executor, ForecastRequest | None]:
        check_name("point", self.point, self._points)
        check_name("on_error", self.on_error, ["raise", "skip"])
        check_name("parameter_uncertainty", self.parameter_uncertainty, [False, True])
        check_whole("n_paths", self.n_paths, 1)
        sources = () if X is None else read_sources(X, y)
        layout = self._layout_of(y)._replace(regressors=regressor_names(sources), sources=sources)
        fitter, regressors = self._fitter(layout)
        for name, reason in self._unused_arguments(fitter).items():
            warn(f"The argument {name} has no effect, because {reason}.")
        executor = self._executor(layout._replace(regressors=regressors))
        request = None if fh is None else ForecastRequest(fh.to_pandas(), fh.is_relative, 1, False)
        return fitter, executor, request

    def _update_series(self, y: pd.DataFrame, X: pd.DataFrame | None, update_params: bool) -> None:
        """Bind new objects and change none, so that a failure can be undone."""
        panel = self._panel
        estimates = update_params or panel.pools or not panel.layout.is_single or y.shape[1] > 1
        fitter: Any = self._fitter(panel.layout)[0] if estimates else None
        self._fitted_panel = panel.updated(y, X, fitter, update_params, self._executor())

    def reset(self) -> Self:
        """Forget the fit, as sktime does, but without its two slow calls of ``dir``."""
        params, config = self.get_params(deep=False), self.get_config()
        kept = {n: v for n, v in vars(self).items() if "__" in n or hasattr(type(self), n)}
        self.__dict__ = kept
        type(self).__init__(self, **params)
        return self.set_config(**config)

    def _check_X_y(self, X: Any = None, y: Any = None, **kwargs: Any) -> Any:
        """Check pandas input directly, since sktime's general checks take as long as a fit."""
        X, y = prepare(X, "X", self._skips), prepare(y, "y", self._skips)
        given = [data for data in (X, y) if data is not None]
        if all(map(is_plain_pandas, given)) and len({d.index.nlevels for d in given}) > 1:
            raise TypeError(
                f"X has {X.index.nlevels} index levels, but y has {y.index.nlevels}. X needs a row "
                "for each series and time, with the same keys as y."
            )
        if kwargs or not all(map(is_plain_pandas, given)):
            X, y, *schemas = super()._check_X_y(X=X, y=y, **kwargs)
            return clean(X, "X"), clean(y, "y"), *schemas
        if y is not None:
            depth = min(y.index.nlevels, 3) - 1
            self._converter_store_y = {"name": y.name} if y.ndim == 1 else {}
            self._y_mtype_last_seen = "pd.Series" if y.ndim == 1 and not depth else FRAMES[depth]
            y = as_frame(y)
            self._y_metadata = {
                "mtype": self._y_mtype_last_seen,
                "scitype": ("Series", "Panel", "Hierarchical")[depth],
                "feature_names": list(y.columns),
                "n_features": y.shape[1],
            }
        return None if X is None else as_frame(X), y, None, None

    def _check_fh(self, fh: Any, pred_int: bool = False) -> Any:
        """Leave frequencies to the calendar, since sktime errs at holidays and clock changes."""
        if fh is None:
            return super()._check_fh(fh, pred_int)
        self._fh = read_horizon(fh)
        return self._fh

    def _set_cutoff_from_y(self, y: Any) -> None:
        """Leave the cutoff to the fitted series."""

    @property
    def _cutoff(self) -> pd.Index | None:
        return self._panel.cutoff if self.is_fitted else None

    @_cutoff.setter
    def _cutoff(self, _: None) -> None:
        """Ignore the None that sktime's constructor assigns."""

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> Self:
        self._fit_series(y, X, fh)
        return self

    def _entropy(self) -> int:
        state = self.random_state
        if isinstance(state, np.random.RandomState | np.random.Generator):
            return int.from_bytes(copy.deepcopy(state).bytes(8))
        if state is None:
            return secrets.randbits(63)
        return check_whole("random_state", state, 0)

    def _executor(self, layout: Layout | None = None) -> Executor:
        layout = layout or self._panel.layout
        config = {} if layout.is_single else self.get_config()
        backend = config.get("backend:parallel"), config.get("backend:parallel:params")
        return Executor(layout, *backend, self._skips)

    def _narrowed_to(self, key: Key) -> Self:
        """Return a forecaster of this one series."""
        one = object.__new__(type(self))
        one.__dict__ = copy.deepcopy(self.__dict__)
        one._fitted_panel = self._panel.narrowed_to(key)
        if one._fitted_panel.point(self.point) != self._point:
            one.point = self._point
        one._converter_store_y = {}
        one._y_metadata = {"mtype": "pd.DataFrame", "scitype": "Series", "feature_names": [key[1]]}
        return one

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = copy.copy(self).__dict__
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    if TYPE_CHECKING:  # sktime has no annotations, so its fit would return Any

        def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
            """Estimate a model for each series of y."""

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Return the point forecast that `point` names.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon, optional
            The steps to return. By default, those last asked for.
        X : DataFrame, optional
            The regressors at the steps that the forecasts depend on.

        Returns
        -------
        Series or DataFrame
            Of the same type as the y last seen.
        """
        return self._like_y(self._predict(fh, X))

    def _like_y(self, table: pd.DataFrame) -> Any:
        """Give a frame the type of y. sktime's conversion takes as long as a forecast."""
        mtype, store = self._y_metadata["mtype"], self._converter_store_y
        if mtype == "pd.Series":
            return pd.Series(table.to_numpy()[:, 0], table.index, name=store.get("name"))
        if mtype in FRAMES:
            return table
        return convert_to(table, mtype, store=dict(store), store_behaviour="freeze")

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return y minus its point forecast, which in the sample looks one step ahead.

        Parameters
        ----------
        y : Series or DataFrame, optional
            The outcomes, before or after the cutoff. By default, all rows up to the cutoff.
        X : DataFrame, optional
            The regressors for rows after the cutoff.

        Returns
        -------
        Series or DataFrame
            Of the same type as the training data.
        """
        panel, reader = self._panel, copy.copy(self)  # reading y records its type
        y, X = reader._read(y, X)
        y = panel.observations() if y is None else y
        request = self._request(pd.Index([]), False)
        errors = panel.errors(y, X, self._point, request, self._executor())
        return reader._like_y(errors)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Merge new or revised rows by label, and move the cutoff to the last of them.

        In a panel, old rows are corrections, and move no series back. Only rows that all lie before
        the cutoff, and hold every running series, take the whole panel back to them.
        If this fails, the forecaster stays as it was.

        Parameters
        ----------
        y : Series or DataFrame
            New rows, rows seen before, or both. In a panel, it may hold only some series, and new
            ones, which are fitted.
        X : DataFrame, optional
            The regressors for the new rows.
        update_params : bool, default=True
            Estimate again on all rows, starting from the current estimates. If False, keep the
            coefficients and filter from the first row that changed.

        Returns
        -------
        self
        """
        refuse_unlabelled(y)
        with self._all_or_nothing():
            return super().update(y, X, update_params)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Call `update`, then `predict`. If either fails, the forecaster stays as it was.

        Parameters
        ----------
        y, update_params
            As in `update`.
        fh : int, list or ForecastingHorizon, optional
            The steps to return, counted from the new cutoff.
        X : DataFrame, optional
            The regressors for the new rows, and at the steps that the forecasts depend on.

        Returns
        -------
        Series or DataFrame
            Of the same type as `y`.
        """
        with self._all_or_nothing():
            return self.update(y, X, update_params).predict(fh, X)

    def update_predict(
        self,
        y: Any,
        cv: Any = None,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        """Update with each window of y in turn, and forecast from its end.

        Parameters
        ----------
        y, update_params
            As in `update`.
        cv : sktime splitter, optional
            The windows and the horizon. By default each row is added in turn, with ``fh=1``. An
            empty window forecasts from the row before y's first.
        X : DataFrame, optional
            The regressors for the rows of y.
        reset_forecaster : bool, default=True
            Leave the forecaster as it was. If False, it keeps the updates, unless one fails.

        Returns
        -------
        Series or DataFrame
            Of the same type as `y` for a horizon of one step, and else with columns for each
            cutoff.
        """
        refuse_unlabelled(y)
        cv = check_cv(ExpandingWindowSplitter(initial_window=1) if cv is None else cv)
        panel, model, y = self._panel, copy.copy(self), prepare(y, "y", self._skips)
        frame, X = model._read(y, X)
        y = y if is_plain_pandas(y) else frame
        if panel.counts_rows:
            X = on_the_dates_of(frame, X)
        forecasts, cutoffs = [], []
        for window, _ in cv.split(y):
            if len(window):
                model.update(y.iloc[window], X, update_params)
            else:
                model._update(model._panel.rows_before(frame), None, update_params=False)
            forecasts.append(model.predict(cv.get_fh(), X))
            cutoffs.append(model.cutoff)
        table = _format_moving_cutoff_predictions(forecasts, cutoffs)
        if not reset_forecaster:
            self.__dict__ = model.__dict__
        return table

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        self._update_series(y, X, update_params)
        return self

    def _read(self, y: Any, X: Any) -> tuple[Any, Any]:
        """Return y and X as checked frames, or None. It records y's type, so use it on a copy."""
        X, y, *_ = self._check_X_y(X=X, y=y)
        return y, X

    def _request(
        self, horizon: pd.Index, relative: bool, n_paths: int | None = None
    ) -> ForecastRequest:
        margins = self._margins
        n_paths = check_whole("n_paths", margins.n_paths if n_paths is None else n_paths, 1)
        return ForecastRequest(horizon, relative, n_paths, bool(margins.parameter_uncertainty))

    def _inputs(
        self, fh: Any, X: Any, n_paths: int | None = None
    ) -> tuple[ForecastRequest, pd.DataFrame | None]:
        """Check the arguments of any method that forecasts."""
        layout, fh, X = self._panel.layout, self._check_fh(fh), self._read(None, X)[1]
        is_unused = X is not None and not layout.regressors
        if is_unused and self._margins._fitter(layout._replace(regressors=list(X.columns)))[1]:
            warn("X is ignored, because fit was given no regressors. Pass X to fit as well.")
        return self._request(fh.to_pandas(), fh.is_relative, n_paths), X

    def _forecast_each(
        self,
        summarise: Callable[[Any], Any],
        fh: Any,
        X: Any,
        n_paths: int | None = None,
        cumulative: bool = False,
    ) -> dict[Key, LabelledArray]:
        """Apply a function to each series' forecast."""
        request, X = self._inputs(fh, X, n_paths)
        request = request._replace(cumulative=cumulative)
        executor = self._executor()
        fitter = partial(self._margins._fitter, self._panel.layout)
        panel = self._panel.with_new_series(X, lambda: fitter()[0], executor)
        if not executor.skip_failures:
            return panel.forecast_each(summarise, request, X, executor)
        with reporting(panel.layout) as report:
            results = panel.forecast_each(summarise, request, X, executor)
        if report.failures != self._unforecast:
            self._unforecast = dict(report.failures)
        return results

    def _tabulate(
        self, summarise: Callable[[Forecast], Array], fh: Any, X: Any, *levels: list[Any]
    ) -> pd.DataFrame:
        results, layout = self._forecast_each(summarise, fh, X), self._panel.layout
        return join_by_level(layout, results, *levels) if levels else join(layout, results, None)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        self.check_is_fitted()
        return self._tabulate(partial(summaries.point, kind=self._point), fh, X)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float]
    ) -> pd.DataFrame:
        return self._tabulate(partial(summaries.quantiles, levels=alpha), fh, X, alpha)

    def _predict_interval(
        self, fh: ForecastingHorizon, X: Any, coverage: list[float]
    ) -> pd.DataFrame:
        levels = [0.5 + side * c / 2 for c in coverage for side in (-1, 1)]
        summarise = partial(summaries.quantiles, levels=levels)
        return self._tabulate(summarise, fh, X, coverage, ["lower", "upper"])

    def _predict_var(
        self, fh: ForecastingHorizon, X: Any = None, cov: bool = False
    ) -> pd.DataFrame:
        if not cov:
            return self._tabulate(summaries.variance, fh, X)
        results = self._forecast_each(summaries.covariance, fh, X)
        times = [result.time for result in results.values()]
        if any(result.values.shape[1] < len(fh) for result in results.values()):
            raise ValueError(
                "cov=True needs a forecast at every step, but fh starts before y does."
            )
        # Series that end at different times share only their steps.
        steps = times[0].to_index() if all(time == times[0] for time in times) else fh.to_pandas()
        return join_by_level(self._panel.layout, results, steps)

    def _predict_proba(self, fh: ForecastingHorizon, X: Any, marginal: bool = True) -> Any:
        from sktime_gas.base.proba import join_distributions

        if not marginal:
            warn("predict_proba gives only each step's marginal. Use simulate for joint paths.")
        results: Any = self._forecast_each(summaries.distributions, fh, X)
        return join_distributions(self._panel.layout, results, self._panel.counts_rows)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        caches = {
            name: v.copy() for name, v in vars(self).items() if type(v) is dict and name[0] == "_"
        }
        twin.__dict__ = vars(self) | caches
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if (fh := self._fh) is not None:
            state["_fh"] = {"values": fh.to_pandas(), "is_relative": fh.is_relative}
        return formats.pack(state)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        state = formats.unpack(saved)
        if state.get("_fh") is not None:
            state["_fh"] = ForecastingHorizon(**state["_fh"])
        # This supplies whatever this package or sktime has added since the file was written.
        type(self).__init__(self, **{n: state[n] for n in self.get_param_names() if n in state})
        self.__dict__.update(state)
