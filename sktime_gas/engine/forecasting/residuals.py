"""One-step residuals of a fitted series. They are NaN where y is missing, and after a long gap."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.forecasting.history import RESIDUALS
from sktime_gas.engine.messages import check_name, warn

RESIDUAL_KINDS = ("quantile", "pit", "pearson", "score")


def one_step_residuals(in_sample: Forecast, kind: str) -> Array:
    """Return one column, or for "score" one for each time-varying parameter."""
    check_name("kind", kind, RESIDUAL_KINDS)
    fitted, y = in_sample.fitted, in_sample.fitted.arrays()[0]
    if kind == "score":
        shocks = fitted.tape()[:, fitted.model.recursion.shocks]
        return np.where(np.isnan(y)[:, None], np.nan, shocks)
    blocks, rng = [], fitted.rng(RESIDUALS)
    for marginal, x in in_sample.marginals_with(y):
        if kind == "pearson":
            variance = marginal.var()
            if not np.isfinite(variance).all():
                warn("Pearson residuals are NaN where the variance does not exist. Use 'quantile'.")
            usable = (variance > 0) & (variance < np.inf)
            blocks.append((x - marginal.mean()) / np.sqrt(np.where(usable, variance, np.nan)))
            continue
        # The randomised PIT spreads each mass evenly, so it is uniform under the true model.
        pit = np.maximum(marginal.cdf(x) - rng.random(len(x)) * marginal.mass(x), 0.0)
        blocks.append(pit if kind == "pit" else special.ndtri(np.clip(pit, 2**-53, 1 - 2**-53)))
    residuals = np.where(np.isnan(y), np.nan, np.concatenate(blocks))
    residuals[list(fitted.model.spec.restarts)] = np.nan  # their errors span many steps
    return residuals[:, None]
