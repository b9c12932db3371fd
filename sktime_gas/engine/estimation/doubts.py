"""What is doubtful about a fit."""

from typing import Any

import numpy as np

from sktime_gas.engine.compiler.step import LOG_DENSITY
from sktime_gas.engine.distributions.traits import domain_of
from sktime_gas.engine.estimation.samples import Sample
from sktime_gas.engine.kernels.search import CONVERGED, EDGE, STATUSES
from sktime_gas.engine.model.filter import Model

_SIMPLER = "fewer lags or time-varying parameters, or another family"


def doubts_about(
    model: Model, sample: Sample, record: Any, n_free: int
) -> tuple[bool, tuple[str, ...]]:
    """Return whether the search of this record converged, and the reasons to doubt its result."""
    converged, doubts = bool(record["status"] == CONVERGED), []
    if not converged:
        doubts.append(
            f"The optimizer did not converge ({STATUSES[record['status']]} after "
            f"{record['iterations']} iterations), "
            f"so the estimates may not be the best. Try a larger max_iter or n_starts, {_SIMPLER}."
        )
    if record["barrier"] > EDGE:
        doubts.append(
            "The estimates lie on the edge of stability, so the model probably has more dynamics "
            f"than the data support, or lacks a trend. Try trend='level', {_SIMPLER}."
        )
    if len(sample.observed) <= n_free:
        doubts.append(
            f"There are {n_free} coefficients to estimate from only {len(sample.observed)} "
            "observations. Give more rows, or use a simpler model."
        )
    if not domain_of(model.spec.family).closed and _collapsed(model, sample):
        doubts.append(
            "The fitted spread collapses onto values that repeat or that the model fits exactly, "
            "where the likelihood has no maximum, so the intervals may be far too narrow. "
            "Set filler values to NaN, or try a family for counts or zeros, or a constant spread."
        )
    return converged, tuple(doubts)


def _collapsed(model: Model, sample: Sample) -> bool:
    """Tell whether several rows have a density far sharper than the data's finest spacing."""
    y = sample.y
    changes = np.abs(np.diff(y[:5000]))
    changes = changes[changes > 0]
    if not len(changes):
        return False
    log_densities = model.filter(y, sample.X)[-len(y) :, LOG_DENSITY]
    sharp = (log_densities > np.log(100 / changes.min())) & ~np.isnan(y)
    return bool(sharp.sum() > 1)
