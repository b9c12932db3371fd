"""The forecaster that chooses its own models."""

from collections.abc import Sequence
from typing import Any

from sktime_gas.adapters.forecaster import Adapter
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.selection.tournament import Tournament
from sktime_gas.methods import checks, figures, flat, panels, reasons, scenarios


class AutoGASForecaster(Adapter):
    """Tries the score-driven models that suit a series, and mixes those that forecast it best.

    It reads from the data whether they are real, positive, counts, shares or full of zeros. Its
    candidates then forecast from past cutoffs, and their errors decide the seasons, the regressors,
    the weights and the widths. If `fit` is given `fh`, the trials take that horizon into account.
    `summary` says what was chosen.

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
        The kind of data, if it should not be read from them.
    combine : bool, default=True
        Mix the candidates. If False, use the one with the best trial forecasts.
    parameter_uncertainty : bool, default=False
        Carry the error in each model's coefficients into every forecast.
    point : {"auto", "mean", "median"}, default="auto"
        What `predict` returns. "auto" is the median for strictly positive data, since a far tail
        can decide their mean, and else the mean.
    n_paths : int, default=5_000
        The simulated paths behind forecasts, shared among the models by weight.
    on_error : {"raise", "skip"}, default="raise"
        Whether one failing series among several stops the run, or is reported and left out.
    random_state : int, optional
        Seeds the simulations.
    verbose : int, default=0
        If not 0, print each candidate's loss.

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
        self.combine = combine
        self.parameter_uncertainty = parameter_uncertainty
        self.point = point
        self.n_paths = n_paths
        self.on_error = on_error
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def _recipe(self, regressors: list[Any]) -> tuple[Tournament, list[Any]]:
        choices = self.sp, self.distributions, self.trends, self.support, self.combine
        return Tournament(*choices, self.verbose, tuple(map(str, regressors))), regressors

    get_series = panels.get_series
    failures_ = property(panels.failures)
    predict_table = flat.predict_table
    rolling_forecast = flat.rolling_forecast
    simulate = scenarios.simulate
    value_at_risk = scenarios.value_at_risk
    expected_shortfall = scenarios.expected_shortfall
    residuals = checks.residuals
    diagnostics = checks.diagnostics
    candidates_ = property(reasons.candidates)
    summary = reasons.summary
    predict_components = reasons.predict_components
    plot_components = figures.plot_mixture_components
    plot_forecast = figures.plot_forecast
    plot_diagnostics = figures.plot_diagnostics

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets on which sktime checks this class."""
        return [
            {"n_paths": 200, "trends": ["level"]},
            {"n_paths": 200, "sp": 4, "distributions": ["normal"], "trends": [None, "damped"]},
        ]
