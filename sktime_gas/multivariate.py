"""The forecaster of vectors whose parts depend on each other: shares, categories and rankings."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sktime_gas.base.estimates_mixin import EstimatesMixin
from sktime_gas.base.forecast_mixin import TableMixin
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.inference import COVARIANCE_KINDS
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.limits import MAX_PARTS, check_limit
from sktime_gas.engine.messages import check_levels, check_name, listing
from sktime_gas.engine.model.arguments import unused_arguments
from sktime_gas.engine.multivariate.vector_fitter import VectorFitter
from sktime_gas.engine.multivariate.vector_model import VectorDesign
from sktime_gas.panel.layout import Layout
from sktime_gas.reports import plots, vector_reports
from sktime_gas.reports.summary import Summary
from sktime_gas.tables.regressors import find_column

_STRUCTURE = (
    "score_lags",
    "ar_lags",
    "scaling",
    "exog_mode",
    "trend",
    "sp",
    "seasonal",
    "harmonics",
)


class MultivariateGASForecaster(EstimatesMixin, TableMixin):
    """A score-driven model of shares, counts by category or ranks, with a column for each part.

    Each part has a log strength ``f``, and the probability ``exp(f) / sum(exp(f))``. The strengths
    follow `GASForecaster`'s recursion, each with its own intercept and score, and with `A` and `B`
    in common. A part that is NaN in a row takes no part in it.

    A column of X is common to all parts, and has an effect on each. Under two levels of columns,
    (regressor, part), each part has its own values, and they share one effect.

    Parameters
    ----------
    distribution : {"dirichlet", "multinomial", "plackett_luce"}, default="dirichlet"
        "dirichlet" takes shares of a constant total, such as 1 or 100, which may be rounded.
        "multinomial" takes counts, and estimates any overdispersion. "plackett_luce" takes ranks
        from 1, the best; those tied for last are unranked.
    score_lags, ar_lags : int or sequence of int, default=1
        The lags of the score and of the strength: n means 1 to n, a sequence just those, 0 none.
    scaling : {0, 0.5, 1}, optional
        The power of a part's inverse information that scales its score. By default 1, or 0 for
        ranks.
    trend, sp, seasonal, harmonics
        The components of each strength, as in `GASForecaster`. The parts share their gains.
    exog_mode : {"separate", "joint"}, default="separate"
        Add the regressors after the recursion, or inside it, where their effect lingers.
    known : dict, optional
        ``{"trials": column}`` names the column of X that holds each row's total, so that counts
        are forecast. Without it, "multinomial" forecasts shares. ``"total"`` means the same.
    initialization : {"auto", "unconditional", "static", "seasonal"} or array, default="auto"
        "unconditional" starts the recursion before the sample, at the strengths' long-run means. So
        does "auto", but it estimates the starting strengths if the shares wander. "static" and
        "seasonal" give the first L rows, for the largest lag L, the strengths of constant fits: to
        all rows, or to every L-th. An array of shape (L, parts) gives those rows' shares.
    fixed : dict, optional
        Coefficients to hold, by label.
    point : {"mean", "median"}, default="mean"
        What `predict` returns. Only the means add up.
    n_paths : int, default=10_000
        The simulated paths behind the forecasts.
    random_state : int, optional
        Seeds the simulations.

    Notes
    -----
    Shares are Dirichlet with the parameters ``precision * probability``, and counts are
    Dirichlet-multinomial with the same. One constant precision serves all parts.

    The estimates maximise the likelihood, less two weak penalties: on a season's first states and,
    if the start is estimated, on steep drifts. `loglik_` and the criteria leave the penalties out,
    and the Hessian behind the standard errors includes them.

    References
    ----------
    Holý and Zouhar (2022). Modelling time-varying rankings with autoregressive and score-driven
    dynamics. Journal of the Royal Statistical Society C 71(5), 1427-1450.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sktime_gas import MultivariateGASForecaster
    >>> y = pd.DataFrame(100 * np.random.default_rng(0).dirichlet([50, 30, 20], 60)).round()
    >>> model = MultivariateGASForecaster("dirichlet", random_state=0).fit(y)
    >>> model.predict([1, 2]).sum(axis=1).round(6).tolist()
    [100.0, 100.0]
    """

    on_error = "raise"
    parameter_uncertainty = False

    def __init__(
        self,
        distribution: str = "dirichlet",
        score_lags: int | Sequence[int] = 1,
        ar_lags: int | Sequence[int] = 1,
        scaling: float | None = None,
        *,
        trend: str | None = None,
        sp: float | Sequence[float] | None = None,
        seasonal: str = "auto",
        harmonics: int | Sequence[int] | None = None,
        exog_mode: str = "separate",
        known: Mapping[str, Any] | None = None,
        initialization: Any = "auto",
        fixed: Mapping[str, float] | None = None,
        point: str = "mean",
        n_paths: int = 10_000,
        random_state: int | None = None,
    ) -> None:
        self.distribution = distribution
        self.score_lags = score_lags
        self.ar_lags = ar_lags
        self.scaling = scaling
        self.trend = trend
        self.sp = sp
        self.seasonal = seasonal
        self.harmonics = harmonics
        self.exog_mode = exog_mode
        self.known = known
        self.initialization = initialization
        self.fixed = fixed
        self.point = point
        self.n_paths = n_paths
        self.random_state = random_state
        super().__init__()

    def _layout_of(self, y: pd.DataFrame) -> Layout:
        if y.shape[1] < 2:
            raise ValueError(
                "y needs a column for each of at least two parts. For one, use GASForecaster."
            )
        check_limit("The number of parts", y.shape[1], MAX_PARTS, "Merge the rarest ones.")
        return Layout(list(y.index.names), ["parts"], [], parts=list(y.columns))

    def _fitter(self, layout: Layout) -> tuple[VectorFitter, list[Any]]:
        design, names = _design(layout, self.known)
        structure = {name: getattr(self, name) for name in _STRUCTURE}
        fitter = VectorFitter(
            self.distribution, structure, self.initialization, self.fixed, design, names
        )
        return fitter, layout.regressors

    def _fit_series(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> None:
        super()._fit_series(y, _zero_where_absent(X, y), fh)

    def _update_series(self, y: pd.DataFrame, X: pd.DataFrame | None, update_params: bool) -> None:
        super()._update_series(y, _zero_where_absent(X, y), update_params)

    def _unused_arguments(self, fitter: VectorFitter) -> dict[str, str]:
        return unused_arguments(fitter.spec, vars(self) | {"exog_params": None, "fisher": "auto"})

    @property
    def _labels(self) -> list[str]:
        return next(iter(self._panel.series.values())).vectors.model.structure.shown

    @property
    def filtered_params_(self) -> pd.DataFrame:
        """Each part's probability at each row, given the rows before it.

        That is its expected share of 1 or, for ranks, its chance of winning if all take part.
        """
        return self._panel.in_sample_frame(
            lambda series: special.softmax(series.vectors.strengths(), axis=1)
        )

    def predict_places(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Return each part's chance of each place, in a ranking of them all.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to return.
        X : DataFrame, optional
            The regressors at the steps that the forecasts depend on.

        Returns
        -------
        DataFrame
            A row for each step. Its columns are a part and a place, counted from 1.
        """
        places = list(range(1, len(self._panel.layout.parts) + 1))
        if self.distribution != "plackett_luce":
            raise ValueError("Only distribution='plackett_luce' forecasts places.")
        return self._tabulate(partial(_chances_of_places, len(places)), fh, X, places)

    def summary(self, kind: str = "hessian") -> Summary:
        """Return the table of estimates, with the fit's statistics.

        Parameters
        ----------
        kind : {"hessian", "opg", "sandwich"}, default="hessian"
            The kind of standard errors.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and holds ``coefficients``.
        """
        check_name("kind", kind, COVARIANCE_KINDS)
        return vector_reports.summarise_vectors(self._only("summary").vectors, kind)

    def plot_params(self) -> "plots.Figure":
        """Draw `filtered_params_` of the ten parts that are strongest at the cutoff.

        Returns
        -------
        matplotlib.figure.Figure
        """
        self._only("plot_params")
        y = None if self.distribution == "plackett_luce" else self._panel.observations()
        shares = None if y is None else y.div(y.sum(axis=1), axis=0)
        return vector_reports.part_lines(self.filtered_params_, shares)

    def plot_forecast(
        self,
        fh: Any = None,
        X: Any = None,
        y_true: pd.DataFrame | None = None,
        coverage: float = 0.8,
    ) -> "plots.Figure":
        """Draw the forecasts of the ten strongest parts, after their recent history.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to show.
        X : DataFrame, optional
            The regressors at the steps that the forecasts depend on.
        y_true : DataFrame, optional
            Outcomes to show against the forecast.
        coverage : float, default=0.8
            The central interval to shade.

        Returns
        -------
        matplotlib.figure.Figure
        """
        self._only("plot_forecast")
        tail = (1 - check_levels(coverage, "coverage")[0]) / 2
        bands = self._tabulate(partial(summaries.quantiles, levels=[tail, 1 - tail]), fh, X, [0, 1])
        means = self._tabulate(summaries.means, fh, X)
        y = pd.concat([self._panel.observations().tail(max(4 * len(means), 50)), y_true])
        if self.distribution == "multinomial" and not self.known:
            y = y.div(y.sum(axis=1), axis=0)
        return vector_reports.part_lines(means, y, bands, self.distribution == "plackett_luce")

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets on which sktime checks this class."""
        return [{"n_paths": 200}, {"n_paths": 200, "score_lags": 0, "ar_lags": 0, "trend": "level"}]


def _zero_where_absent(X: pd.DataFrame | None, y: pd.DataFrame) -> pd.DataFrame | None:
    """Let a part's own regressors be blank in the rows where it takes no part."""
    if X is None or X.columns.nlevels != 2:
        return X
    absent = y.isna().reindex(
        index=X.index, columns=X.columns.get_level_values(1), fill_value=False
    )
    return X.mask(X.isna() & absent.to_numpy(dtype=bool), 0.0)


def _chances_of_places(count: int, forecast: Forecast) -> Array:
    ranks = summaries.draws(forecast).astype(np.int64)
    return np.array([np.bincount(own - 1, minlength=count) for own in ranks]) / forecast.n_paths


def _design(layout: Layout, known: Any) -> tuple[VectorDesign, tuple[str, ...]]:
    """Read the columns of X as the total, common regressors and regressors by part."""
    parts, columns, total = list(layout.parts), dict[str, list[int]](), None
    if worded := [name for name, words in layout.sources if words and isinstance(name, tuple)]:
        raise TypeError(f"X holds words in {listing(worded)}. Under two levels, give indicators.")
    pairs = [own if isinstance(own, tuple) else (own, "") for own in layout.regressors]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError("The columns of X have one level, or two: the regressor, then the part.")
    if not isinstance(known, Mapping | None) or len(known or ()) > 1:
        raise TypeError("known must name the one column of totals, as in {'trials': 'samples'}.")
    for quantity, column in (known or {}).items():
        check_name("quantity in known:", quantity, ["trials", "total"])
        if (column, "") not in pairs:
            raise ValueError(f"known names the column {column!r}, so pass an X that has it to fit.")
        total = pairs.index((column, ""))
    for j, (name, part) in enumerate(pairs):
        if j == total:
            continue
        own = columns.setdefault(str(name), [-1] * len(parts))
        if isinstance(part, str) and not part:
            own[:] = [j] * len(parts)
        elif (k := find_column(part, parts)) is not None:
            own[k] = j
        else:
            raise ValueError(
                f"X has the column {(name, part)!r}, but y has no part {part!r}. The regressor "
                "goes on the first level and the part on the second, or '' if it is common to all."
            )
    design = VectorDesign(tuple(map(str, parts)), tuple(map(tuple, columns.values())), total)
    return design, tuple(columns)
