"""Whole series drawn from a model, and the parametric bootstrap that refits them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.fit import estimate
from sktime_gas.engine.forecasting.paths import Origin, Paths
from sktime_gas.engine.forecasting.track import BOOTSTRAP, Track
from sktime_gas.engine.limits import MAX_STORED_VALUES, check_limit
from sktime_gas.engine.messages import warn
from sktime_gas.engine.model.filter import Model


def draw_series(model: Model, X: Array, count: int, seed: Sequence[int]) -> Array:
    """Draw `count` series, one a column, from the model's first row on."""
    check_limit("Rows times series", len(X) * count, MAX_STORED_VALUES, "Draw fewer.")
    padding = model.filter(np.array([np.nan]), X[:1])[:-1]
    paths = Paths(Origin(model, model.coef[None], padding[None], 0), count, seed, 1e300)
    return paths.run(X, np.arange(len(X))).draws


def bootstrap(track: Track, count: int, verbose: int) -> Array:
    """Estimate again on series drawn from the fit, with the same regressors and missing rows."""
    fit, (y, X) = track.fit, track.arrays(0, track.n_estimated)
    model, options = fit.model, replace(fit.options, verbose=0, start={})
    given = model.initial if model.spec.initialization == "given" else None
    estimates, unsure = [], 0
    for done, series in enumerate(draw_series(model, X, count, [*track.seed, BOOTSTRAP]).T, 1):
        if np.isfinite(series).all():
            try:
                sample = np.where(np.isnan(y), np.nan, series)
                again = estimate(model.spec, options, sample, X, given, model.coef)
            except ValueError:
                pass  # counted below
            else:
                estimates.append(again.model.coef)
                unsure += not again.converged
        if verbose and (done % max(count // 10, 1) == 0 or done == count):
            print(f"Bootstrap {done} of {count}", flush=True)
    if unsure or len(estimates) < count:
        warn(
            f"Of {count} bootstrap series, {count - len(estimates)} exploded or could not be "
            f"fitted and are left out, and {unsure} fits did not converge. If that is many, "
            "simplify the model."
        )
    return np.reshape(estimates, (-1, len(model.coef)))
