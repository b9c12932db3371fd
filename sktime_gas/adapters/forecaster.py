"""The one class between sktime's forecaster and ours."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_gas.adapters import points, updating
from sktime_gas.adapters.inputs import FRAMES, prepare, read_horizon
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.predictive import Predictive
from sktime_gas.engine.forecasting.recipes import Recipe
from sktime_gas.engine.messages import check_name, check_whole, warn
from sktime_gas.storage import formats as storage
from sktime_gas.tables.broadcast import Broadcast
from sktime_gas.tables.cleaning import as_frame, clean, is_plain_pandas
from sktime_gas.tables.fitted import FittedPanel
from sktime_gas.tables.horizon import Request
from sktime_gas.tables.panel import Key, Layout, join, join_by_level
from sktime_gas.tables.regressors import read_sources, regressor_names
from sktime_gas.tables.series import FittedSeries
from sktime_gas.tables.times import Labelled


class Adapter(BaseForecaster):
    """Fits a recipe to each series of y, and forecasts from the results.

    Panels are taken whole rather than broadcast by sktime, which would rule out `predict_proba`
    and updates of only some series.

    A forecaster supplies `_recipe`. One that wraps another supplies `_margins`, `_fit_series` and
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

    def _recipe(self, regressors: list[Any]) -> tuple[Recipe, list[Any]]:
        """Check the arguments; return how to fit a series, and the columns of X that it uses."""
        raise NotImplementedError

    @property
    def _margins(self) -> "Adapter":
        """The forecaster that holds the fitted series, and the arguments that forecast them."""
        return self

    @property
    def _panel(self) -> FittedPanel:
        self.check_is_fitted()
        return self._margins._fitted_panel

    def _only(self, method: str) -> FittedSeries:
        self.check_is_fitted(method)
        return self._panel.only(method)

    def _fit_series(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> None:
        check_name("point", self.point, self._points)
        check_name("on_error", self.on_error, ["raise", "skip"])
        check_name("parameter_uncertainty", self.parameter_uncertainty, [False, True])
        check_whole("n_paths", self.n_paths, 1)
        sources = () if X is None else read_sources(X, y)
        recipe, regressors = self._recipe(regressor_names(sources))
        on = self._broadcast(Layout(list(y.index.names), list(y.columns), regressors, sources))
        request = None if fh is None else Request(fh.to_pandas(), fh.is_relative, 1, False)
        self._fitted_panel = FittedPanel.fit(y, X, request, recipe, self._entropy(), on)

    def _update_series(self, y: pd.DataFrame, X: pd.DataFrame | None, update_params: bool) -> None:
        """Bind new objects and change none, so that a failure can be undone."""
        panel = self._panel
        estimates = update_params or not panel.layout.is_single or y.shape[1] > 1
        recipe: Any = self._recipe(panel.layout.regressors)[0] if estimates else None
        self._fitted_panel = panel.updated(y, X, recipe, update_params, self._broadcast())

    def _check_X_y(self, X: Any = None, y: Any = None, **kwargs: Any) -> Any:
        """Check pandas input directly, since sktime's general checks take as long as a fit."""
        X, y = prepare(X, "X"), prepare(y, "y")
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
        """Leave the cutoff to `_fit` and `_update`, which set it once the work has succeeded."""

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> Self:
        self._fit_series(y, X, fh)
        self._cutoff = self._margins._fitted_panel.cutoff()
        return self

    def _entropy(self) -> int:
        state = self.random_state
        if isinstance(state, np.random.RandomState | np.random.Generator):
            return int.from_bytes(copy.deepcopy(state).bytes(8))
        if state is None:
            return int(np.random.default_rng().integers(2**63))
        return check_whole("random_state", state, 0)

    def _broadcast(self, layout: Layout | None = None) -> Broadcast:
        layout = layout or self._panel.layout
        config = {} if layout.is_single else self.get_config()
        backend = config.get("backend:parallel"), config.get("backend:parallel:params")
        return Broadcast(layout, *backend, self._margins.on_error == "skip")

    def _narrowed_to(self, key: Key) -> Self:
        """Return a forecaster of this one series."""
        one = object.__new__(type(self))
        one.__dict__ = copy.deepcopy(self.__dict__)
        one._fitted_panel = self._panel.narrowed_to(key)
        one._cutoff, one._converter_store_y = one._panel.cutoff(), {}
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

    predict = points.predict
    predict_residuals = points.predict_residuals
    update = updating.update
    update_predict = updating.update_predict
    update_predict_single = updating.update_predict_single

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        self._update_series(y, X, update_params)
        self._cutoff = self._panel.cutoff()
        return self

    def _read(self, y: Any, X: Any) -> tuple[Any, Any]:
        """Return y and X as checked frames, or None. It records y's type, so use it on a copy."""
        X, y, *_ = self._check_X_y(X=X, y=y)
        return y, X

    def _request(self, horizon: pd.Index, relative: bool, n_paths: int | None = None) -> Request:
        margins = self._margins
        n_paths = check_whole("n_paths", margins.n_paths if n_paths is None else n_paths, 1)
        return Request(horizon, relative, n_paths, bool(margins.parameter_uncertainty))

    def _inputs(
        self, fh: Any, X: Any, n_paths: int | None = None
    ) -> tuple[Request, pd.DataFrame | None]:
        """Check the arguments of any method that forecasts."""
        layout, fh, X = self._panel.layout, self._check_fh(fh), self._read(None, X)[1]
        if X is not None and not layout.regressors and self._margins._recipe(list(X.columns))[1]:
            warn("X is ignored, because fit was given no regressors. Pass X to fit as well.")
        return self._request(fh.to_pandas(), fh.is_relative, n_paths), X

    def _forecast_each(
        self, summarise: Callable[[Predictive], Any], fh: Any, X: Any, n_paths: int | None = None
    ) -> dict[Key, Labelled]:
        """Apply a function to each series' forecast."""
        request, X = self._inputs(fh, X, n_paths)
        return self._panel.forecast_each(summarise, request, X, self._broadcast())

    def _tabulate(
        self, summarise: Callable[[Predictive], Array], fh: Any, X: Any, *levels: list[Any]
    ) -> pd.DataFrame:
        results, layout = self._forecast_each(summarise, fh, X), self._panel.layout
        return join_by_level(layout, results, *levels) if levels else join(layout, results, None)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        self.check_is_fitted()
        return self._tabulate(partial(summaries.point, kind=self._margins.point), fh, X)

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
        from sktime_gas.adapters.distribution import join_distributions  # skpro is slow to import

        if not marginal:
            warn("predict_proba gives only each step's marginal. Use simulate for joint paths.")
        results: Any = self._forecast_each(summaries.distributions, fh, X)
        return join_distributions(self._panel.layout, results, self._panel.counts_rows)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = {
            name: v.copy() if type(v) is dict and name[0] == "_" else v
            for name, v in vars(self).items()
        }
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if (fh := self._fh) is not None:
            state["_fh"] = {"values": fh.to_pandas(), "is_relative": fh.is_relative}
        if "_fitted_panel" in state:
            del state["_cutoff"]
        return storage.pack(state)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        state = storage.unpack(saved)
        if state.get("_fh") is not None:
            state["_fh"] = ForecastingHorizon(**state["_fh"])
        if "_fitted_panel" in state:
            state["_cutoff"] = state["_fitted_panel"].cutoff()
        # This supplies whatever this package or sktime has added since the file was written.
        type(self).__init__(self, **{n: state[n] for n in self.get_param_names() if n in state})
        self.__dict__.update(state)
