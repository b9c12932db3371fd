"""The parametric bootstrap: estimates on whole series drawn from a fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.fit import Fit, Task, estimate
from sktime_gas.engine.messages import warn
from sktime_gas.engine.model.paths import draw_series


def refit_drawn(
    fit: Fit, y: Array, X: Array, count: int, seed: Sequence[int], advance: Callable[[int], object]
) -> Array:
    """Estimate again with the same regressors and missing rows; `advance` hears of each batch."""
    model, options = fit.model, replace(fit.options, verbose=0, start={})
    given = model.initial if model.spec.initialization == "given" else None
    drawn, fits = draw_series(model, X, count, seed).T, []
    for start in range(0, count, size := max(count // 10, 1 if fit.options.verbose else 32)):
        batch = drawn[start : start + size]
        finite = batch[np.isfinite(batch).all(axis=1)]
        tasks = [
            Task(np.where(np.isnan(y), np.nan, series), X, given, model.coef) for series in finite
        ]
        fits += [
            tried.result for tried in estimate(model.spec, options, tasks) if tried.error is None
        ]
        advance(len(batch))
        if fit.options.verbose:
            print(f"Bootstrap {start + len(batch)} of {count}", flush=True)
    unsure = sum(not again.converged for again in fits)
    if unsure or len(fits) < count:
        warn(
            f"Of {count} bootstrap series, {count - len(fits)} exploded or could not be fitted and "
            f"are left out, and {unsure} fits did not converge. If that is many, "
            "simplify the model."
        )
    return np.reshape([again.model.coef for again in fits], (-1, len(model.coef)))
