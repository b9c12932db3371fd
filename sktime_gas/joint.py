"""The forecaster of several series together."""

import copy
from typing import Any

import pandas as pd

from sktime_gas.adapters.forecaster import Adapter
from sktime_gas.auto import AutoGASForecaster
from sktime_gas.engine.messages import check_name
from sktime_gas.forecaster import GASForecaster
from sktime_gas.methods import correlation, flat, panels, totals
from sktime_gas.storage.copulas import dependence_from_plain, dependence_to_plain
from sktime_gas.tables.dependence import KINDS, Dependence, check_dense
from sktime_gas.tables.panel import split_regressors
from sktime_gas.tables.totals import Scenarios


class JointGASForecaster(Adapter):
    """Forecasts several series together, for portfolios and the totals of a hierarchy.

    Each series keeps the forecast distribution that `forecaster` gives it. A copula of their
    one-step errors says how they move together. y may be columns, a panel or a hierarchy.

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
    def _margins(self) -> Adapter:
        return self.forecaster_

    def _fit_series(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> None:
        given = AutoGASForecaster() if self.forecaster is None else self.forecaster
        if not isinstance(given, GASForecaster | AutoGASForecaster):
            raise TypeError(
                f"forecaster must be a GASForecaster(...) or an AutoGASForecaster(...), not "
                f"{given!r}. To transform y, put the JointGASForecaster inside the pipeline."
            )
        check_name("copula", self.copula, KINDS)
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
        panel, on = self.forecaster_._panel, self.forecaster_._broadcast()
        self._dependence = Dependence.fit(panel, self.copula, bool(self.dynamic), seed, on)

    def _update_series(self, y: pd.DataFrame, X: pd.DataFrame | None, update_params: bool) -> None:
        old = self._panel
        self.forecaster_ = copy.copy(self.forecaster_).update(y, X, update_params)
        if update_params:
            self._fit_copula(self._dependence.copula.seed)
        else:
            self._dependence = self._dependence.moved(old, self._panel, self._broadcast())

    def _scenarios(self, fh: Any, X: Any, n_paths: int | None = None) -> Scenarios:
        request, X = self._inputs(fh, X, n_paths)
        exog = split_regressors(X, self._panel.layout)
        return Scenarios(self._panel, self._dependence, request, exog, self._broadcast())

    simulate = totals.simulate
    predict_totals = totals.predict_totals
    value_at_risk = totals.value_at_risk
    expected_shortfall = totals.expected_shortfall
    rolling_forecast = totals.rolling_forecast
    predict_table = flat.predict_table
    log_score = correlation.log_score
    filtered_correlation_ = property(correlation.filtered_correlation)
    predict_correlation = correlation.predict_correlation
    plot_correlation = correlation.plot_correlation
    summary = correlation.summary
    failures_ = property(panels.failures)

    def get_series(self, *label: Any) -> GASForecaster | AutoGASForecaster:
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
        twin = super().__copy__()
        if "forecaster_" in vars(self):
            twin.forecaster_ = copy.copy(self.forecaster_)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_dependence" in state:
            state["_dependence"] = dependence_to_plain(self._dependence)
        return state

    def __setstate__(self, saved: dict[str, Any]) -> None:
        super().__setstate__(saved)
        if "_dependence" in saved:
            self._dependence = dependence_from_plain(saved["_dependence"])

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets on which sktime checks this class."""
        level = GASForecaster(time_varying_params=["mu"], n_starts=1, n_paths=200)
        return [{"forecaster": level}, {"forecaster": level, "copula": "empirical"}]
