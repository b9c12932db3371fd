"""The forecaster for one score-driven model of the user's choosing."""

from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.base.estimates_mixin import InferenceMixin
from sktime_gas.base.forecast_mixin import ForecastMixin
from sktime_gas.base.parameters_mixin import ParametersMixin
from sktime_gas.base.series_mixin import SeriesMixin
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.single_model import SingleModelFitter
from sktime_gas.engine.limits import MAX_HORIZON, check_limit
from sktime_gas.engine.links import Link
from sktime_gas.engine.messages import check_whole
from sktime_gas.engine.model.arguments import specify, unused_arguments
from sktime_gas.engine.model.known import checked_known
from sktime_gas.engine.model.simulation import draw_series
from sktime_gas.panel.layout import Layout, split_regressors
from sktime_gas.tables.validation import clean

_STRUCTURE = signature(specify).parameters.keys() - {"enforce_stability", "regressors"}
_SETTINGS = signature(Options).parameters.keys()
_Lags = int | Sequence[int]


class GASForecaster(InferenceMixin, ParametersMixin, SeriesMixin, ForecastMixin):
    """A generalized autoregressive score (GAS) model, estimated by maximum likelihood.

    Each time-varying parameter of the distribution follows, on the scale of its link,
    ``g[t+1] = omega + sum(A_i * s[t-i+1]) + sum(B_j * g[t-j+1])``, where ``s`` is the scaled score
    of the last observation. Regressors, a trend and seasons add to that.

    `score_lags`, `ar_lags`, `exog_params`, `trend`, `sp` and `harmonics` also take a dict by
    parameter, such as ``score_lags={"mu": [1, 12]}``. One that is not named keeps the default.

    Parameters
    ----------
    distribution : str or Distribution, default="normal"
        The family, such as "t", "gamma_mean", "negative_binomial_mean" or "beta_mean".
    score_lags : int, sequence of int or dict, default=1
        The lags of the score: n means 1 to n, a sequence means just those, and 0 none.
    ar_lags : int, sequence of int or dict, default=1
        The autoregressive lags, likewise.
    scaling : {0, 0.5, 1}, default=1.0
        The power of the inverse Fisher information that scales the score.
    time_varying_params : str, sequence of str, "first" or "all", optional
        By default, all parameters but tail shapes and the ends of the support. "first" is the first
        of those in any family, so that one grid can span families. A label such as
        "beta[mu,market]" lets that regression coefficient move.
    links : dict, optional
        Maps parameters to "identity", "log", "logit" or a `Link`. By default each link keeps its
        parameter in range.
    fisher : {"auto", "varying", "full", "diagonal"}, default="auto"
        Scale by the information of the time-varying parameters, of all, or by its diagonal. "auto"
        is "varying", but "diagonal" where two of them set the level, as a gamma's shape and scale
        do, and stability is enforced.
    initialization : {"auto", "unconditional", "static", "seasonal"} or array, default="auto"
        "auto" starts before the sample, in the same way for all lags: at the long-run mean, or at
        an estimated value where the level wanders. The others set the parameters in the first L
        rows, where L is the largest lag. An array has shape (L, parameters), on the natural scale.
    fixed : dict, optional
        Coefficients to hold, by label. If all are held, `fit` estimates at most a start.
    bounds : dict, optional
        A (lower, upper) pair by label, with None for no limit. It replaces any default bound.
    start : dict, optional
        Values by label for the first start.
    enforce_stability : bool, default=True
        Damp very large steps, hold each parameter in its range, and keep the autoregression
        stationary and the filter invertible. False gives the textbook recursion, with no limits.
    optimizer : {"auto", "nelder-mead", "l-bfgs-b", "slsqp", "trust-constr"}, default="auto"
        "auto" is a quasi-Newton search made for this likelihood. The others are SciPy's.
    n_starts : int, default=3
        How many starting points to try. They come from the data, not from `random_state`. With
        several lags, the estimates of the next smaller models take the place of one.
    tol : float, optional
        Stop when less log-likelihood than this is left to gain. By default 1e-7.
    max_iter : int, optional
        The most iterations from each start.
    exog_params : str, sequence of str, "all" or dict, optional
        The parameters that the columns of X move, or a dict of each one's columns. By default the
        first time-varying one has all the columns that have no other use. An empty list ignores X.
    exog_mode : {"separate", "joint"}, default="separate"
        Add the regressors after the recursion, or inside it, where their effect lingers.
    known : dict, optional
        The column of X that holds each known quantity, as in ``{"trials": "cases"}`` for a binomial
        or ``{"exposure": "km"}`` for other counts. It enters the density, with no coefficient.
    leverage : bool or "sign", default=False
        Let the sign of a shock move `sigma2`: True as in EGARCH, and "sign" as in Beta-t-EGARCH.
    parameter_uncertainty : bool, default=False
        Carry the error in the estimated coefficients into every forecast.
    trend : {None, "level", "damped", "linear"} or dict, default=None
        A score-driven trend in the first time-varying parameter.
    sp : float, sequence of float or dict, optional
        Seasonal periods of that parameter, such as 12, 52.18 or [48, 336].
    seasonal : {"auto", "dummy", "trigonometric"}, default="auto"
        "auto" uses dummies for the shortest period if it is whole and at most 24, and else waves.
    harmonics : int, sequence of int or dict, optional
        The number of harmonics of each trigonometric period. By default up to 10.
    point : {"mean", "median"}, default="mean"
        What `predict` returns. Where a few paths decide the mean, the median takes its place, with
        a warning.
    n_paths : int, default=10_000
        The simulated paths behind forecasts beyond step 1.
    on_error : {"raise", "skip"}, default="raise"
        Whether one failing series among several stops the run, or is reported and left out.
    random_state : int, optional
        Seeds the simulations.
    verbose : {0, 1, 2, 3}, default=0
        Print 1: each start's log-likelihood and the bootstrap's progress, 2: also the optimizer's
        report, 3: also each iteration.

    Notes
    -----
    With score ``d`` and information ``I``, both on the link scale, ``s = I**-scaling @ d``.
    Leverage adds a multiple of ``-(z / 2) / sqrt(1 + (z / 10)**2)``, for the standardised error
    ``z``. With ``leverage="sign"`` that term is ``sign(-z) * (d + 1/2)``.

    References
    ----------
    Creal, Koopman and Lucas (2013). Generalized autoregressive score models with
    applications. Journal of Applied Econometrics 28(5), 777-795.

    Harvey (2013). Dynamic Models for Volatility and Heavy Tails. Cambridge University Press.

    Harvey and Sucarrat (2014). EGARCH models with fat tails, skewness and leverage. Computational
    Statistics & Data Analysis 76, 320-338.

    Bodin, Saavedra, Fernandes and Street (2020). ScoreDrivenModels.jl: a Julia package for
    generalized autoregressive score models. arXiv:2008.05506.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from sktime_gas import GASForecaster
    >>> forecaster = GASForecaster("lognormal", 2, 2, time_varying_params=["mu"], random_state=0)
    >>> quantiles = forecaster.fit(load_lynx()).predict_quantiles([1, 2, 3], alpha=[0.1, 0.9])
    >>> quantiles.shape
    (3, 2)
    >>> list(forecaster.coef_.index)
    ['omega[mu]', 'omega[sigma2]', 'A1[mu]', 'A2[mu]', 'B1[mu]', 'B2[mu]']
    """

    _shared_fits: dict[Any, Any] | None = None

    def __init__(
        self,
        distribution: str | Distribution = "normal",
        score_lags: _Lags | Mapping[str, _Lags] = 1,
        ar_lags: _Lags | Mapping[str, _Lags] = 1,
        scaling: float = 1.0,
        time_varying_params: str | Sequence[str] | None = None,
        *,
        links: Mapping[str, str | Link] | None = None,
        fisher: str = "auto",
        initialization: Any = "auto",
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        start: Mapping[str, float] | None = None,
        enforce_stability: bool = True,
        optimizer: str = "auto",
        n_starts: int = 3,
        tol: float | None = None,
        max_iter: int | None = None,
        exog_params: str | Sequence[str] | Mapping[str, Any] | None = None,
        exog_mode: str = "separate",
        known: Mapping[str, Any] | None = None,
        leverage: bool | str = False,
        parameter_uncertainty: bool = False,
        trend: str | Mapping[str, str | None] | None = None,
        sp: float | Sequence[float] | Mapping[str, Any] | None = None,
        seasonal: str = "auto",
        harmonics: int | Sequence[int] | Mapping[str, Any] | None = None,
        point: str = "mean",
        n_paths: int = 10_000,
        on_error: str = "raise",
        random_state: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.distribution = distribution
        self.score_lags = score_lags
        self.ar_lags = ar_lags
        self.scaling = scaling
        self.time_varying_params = time_varying_params
        self.links = links
        self.fisher = fisher
        self.initialization = initialization
        self.fixed = fixed
        self.bounds = bounds
        self.start = start
        self.enforce_stability = enforce_stability
        self.optimizer = optimizer
        self.n_starts = n_starts
        self.tol = tol
        self.max_iter = max_iter
        self.exog_params = exog_params
        self.exog_mode = exog_mode
        self.known = known
        self.leverage = leverage
        self.parameter_uncertainty = parameter_uncertainty
        self.trend = trend
        self.sp = sp
        self.seasonal = seasonal
        self.harmonics = harmonics
        self.point = point
        self.n_paths = n_paths
        self.on_error = on_error
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def _fitter(self, layout: Layout) -> tuple[SingleModelFitter, list[Any]]:
        regressors = layout.regressors
        structure = {name: getattr(self, name) for name in _STRUCTURE}
        settings = {name: getattr(self, name) for name in _SETTINGS}
        start, names = self.initialization, tuple(map(str, regressors))
        fitter = SingleModelFitter(structure, settings, start, names, self._shared_fits)
        return fitter, regressors if fitter.spec.regressors else []

    def _unused_arguments(self, fitter: SingleModelFitter) -> dict[str, str]:
        unused = unused_arguments(fitter.spec, vars(self))
        for label in fitter.options.start.keys() & fitter.options.fixed.keys():
            unused[f"start[{label!r}]"] = "that coefficient is fixed"
        return unused

    def draw_series(self, n_rows: int, X: pd.DataFrame | None = None) -> pd.Series:
        """Draw a new series from the fitted coefficients or, before `fit`, from those in `fixed`.

        Parameters
        ----------
        n_rows : int
            Its length.
        X : DataFrame, optional
            The regressors, one row for each row of the series.

        Returns
        -------
        Series
            With X's index, or else numbered from 0.

        Examples
        --------
        >>> fixed = {"omega[rate]": 0.1, "A1[rate]": 0.2, "B1[rate]": 0.9}
        >>> len(GASForecaster("poisson", fixed=fixed, random_state=0).draw_series(100))
        100
        """
        check_limit("n_rows", check_whole("n_rows", n_rows, 1), MAX_HORIZON, "Draw fewer rows.")
        X = pd.DataFrame(index=pd.RangeIndex(n_rows)) if X is None else clean(pd.DataFrame(X), "X")
        if self.is_fitted:
            model = self._only("draw_series").fitted.model
            values = split_regressors(X, self._panel.layout)[()].values
        else:
            fitter, columns = self._fitter(Layout([None], [0], list(X.columns)))
            model, values = fitter.without_data(), X[columns].to_numpy(dtype=float)
        if len(X) != n_rows or np.isnan(values).any():
            raise ValueError(f"X must have {n_rows} rows, one for each to draw, and no NaN.")
        checked_known(model.spec, np.full(n_rows, np.nan), values)
        y = draw_series(model, values, 1, [self._entropy()])[:, 0]
        if np.isnan(y).any():
            raise ValueError(
                "The series explodes or leaves the parameters' range at row "
                f"{np.isnan(y).argmax()}. Use smaller A or B coefficients."
            )
        return pd.Series(y, X.index)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets on which sktime checks this class."""
        quick = {"n_paths": 200, "n_starts": 1}
        return [
            quick,
            quick | {"distribution": "t", "scaling": 0.5, "ar_lags": [1, 3], "point": "median"},
            quick | {"trend": "level", "score_lags": 0, "ar_lags": 0, "distribution": "logistic"},
        ]
