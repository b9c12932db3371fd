"""The numbers that users ask of a forecast. Each function returns one row for each step."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting.components import Components
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.forecasting.marginals.empirical import Empirical
from sktime_gas.engine.forecasting.marginals.integrals import tail_mean
from sktime_gas.engine.forecasting.marginals.interface import Marginal
from sktime_gas.engine.forecasting.model_forecast import ModelForecast
from sktime_gas.engine.messages import warn


def point(forecast: Forecast, kind: str) -> Array:
    """Return the mean or the median."""
    # A centre, unlike a tail, can still be placed while most paths survive.
    forecast = replace(forecast, most_exploded=0.5)
    if kind == "median":
        return quantiles(forecast, [0.5])
    if not (finite := np.isfinite(values := means(forecast))).all():
        step = forecast.steps[finite.argmin()] - forecast.skipped
        raise ValueError(
            f"The mean does not exist at step {step}: the "
            f"tails of the fitted {forecast.fitted.model.spec.family.name!r} are too heavy. "
            "Use point='median', or predict_quantiles."
        )
    return values


def means(forecast: Forecast) -> Array:
    """Return the mean, which is not finite where it does not exist."""
    return np.concatenate([marginal.mean() for marginal in forecast.marginals()])[:, None]


def cumulative_means(forecast: Forecast) -> Array:
    """Return the mean of the sum from step 1. Adding up means is less noisy than averaging sums."""
    steps = forecast.steps - forecast.skipped
    every = replace(forecast, steps=forecast.skipped + np.arange(1, steps[-1] + 1))
    return means(every).cumsum()[steps - 1]


def quantiles(forecast: Forecast, levels: list[float], cumulative: bool = False) -> Array:
    """Return one column for each level, of y or of its sum from step 1."""
    row = np.array([levels], dtype=float)
    if cumulative:
        return np.vstack([marginal.ppf(row) for marginal in forecast.totals(densities=False)])
    return np.vstack(list(forecast.quantiles(row)))


def components(forecast: Forecast, kind: str) -> Components:
    """Split the point forecast of this kind into its level, each season and each regressor."""
    return forecast.components(point(forecast, kind)[:, 0])


def shortfall(forecast: Forecast, levels: list[float], cumulative: bool = False) -> Array:
    """Return the mean beyond each level's quantile, of y or of its sum from step 1."""
    marginals = forecast.totals() if cumulative else forecast.marginals()
    rows = [np.column_stack([tail_mean(m, alpha) for alpha in levels]) for m in marginals]
    return warn_if_not_finite(np.vstack(rows), "expected shortfall")


def variance(forecast: Forecast) -> Array:
    """Return the variance."""
    values = np.concatenate([marginal.var() for marginal in forecast.marginals()])
    return warn_if_not_finite(values[:, None], "variance")


def warn_if_not_finite(values: Array, what: str) -> Array:
    """Return these values of a moment, with a warning if it does not exist."""
    if not np.isfinite(values).all():
        warn(
            f"The {what} does not exist, because the fitted tails are too heavy, and is given as "
            "infinite or NaN. Use quantiles or intervals instead."
        )
    return values


def covariance(forecast: Forecast) -> Array:
    """Return the covariance across steps: the paths' correlation, scaled to `variance`.

    The errors of in-sample forecasts, which each look one step ahead, are uncorrelated.
    """
    forecast.check_storage(max(2, len(forecast.steps) // forecast.n_paths))
    sd, ahead = np.sqrt(variance(forecast)), forecast.steps > 0
    correlation = np.eye(len(sd))
    with np.errstate(all="ignore"):
        if ahead.sum() > 1:
            paths = draws(forecast)[ahead]
            paths = paths[:, ~np.isnan(paths).any(axis=0)]
            correlation[np.ix_(ahead, ahead)] = np.nan_to_num(np.corrcoef(paths))
            np.fill_diagonal(correlation, 1.0)
        return np.where(correlation == 0, 0.0, correlation * sd * sd.T)


def draws(forecast: Forecast) -> Array:
    """Return joint scenarios, one column a path."""
    return _stack(forecast, forecast.scenarios(), forecast.n_paths)


def parameter_paths(forecast: ModelForecast) -> Array:
    """Return the parameters behind `draws`: all paths of the first, then of the next."""
    k, paths = len(forecast.fitted.model.spec.unknown), np.arange(forecast.n_paths)
    forecast.check_storage(k)
    blocks = (
        np.hstack([p[:, paths % p.shape[1]] for p in params])
        for params in forecast.parameters(keep_exploded=True)
    )
    return _stack(forecast, blocks, k * forecast.n_paths)


def _stack(forecast: Forecast, blocks: Iterable[Array], columns: int) -> Array:
    """Stack blocks of rows without holding them all at once."""
    result, row = None, 0
    for block in blocks:
        if result is None:
            complete = len(block) == len(forecast.steps)
            result = block if complete else np.empty((len(forecast.steps), columns))
        result[row : row + len(block)] = block
        row += len(block)
    assert result is not None
    return result


def parameters(forecast: ModelForecast, levels: list[float] | None) -> Array:
    """Return each parameter's expected value, or its quantiles at all the levels."""

    def summarise(values: Array) -> Array:
        if levels is None:
            return Empirical(values, False).mean()[:, None]
        return np.quantile(values, levels, axis=1).T

    return np.vstack([np.hstack([*map(summarise, params)]) for params in forecast.parameters()])


def distributions(forecast: Forecast) -> list[Marginal]:
    """Return the steps' distributions themselves, in blocks of rows."""
    if forecast.steps[-1] > 1:
        forecast.check_storage(2 + len(forecast.fitted.model.spec.varying))
    return list(forecast.marginals())
