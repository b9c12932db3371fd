"""How a fitted filter would answer each value that the next row may have."""

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.base import log_density, support_of
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter

_TAIL, _POINTS = 1e-3, 101


def news_impact(fitted: FittedFilter) -> tuple[Array, dict[str, Array]]:
    """Return values of y, and by name each parameter in the first row that y reaches."""
    fitted = fitted.at_last_observation
    model, spec, pad = fitted.model, fitted.model.spec, fitted.model.recursion.plan.pad
    X, y = np.repeat(fitted.arrays(fitted.end - 1)[1], pad + 1, axis=0), np.full(pad + 1, np.nan)
    tape = fitted.tape_from(fitted.end, y, X)
    params = model.params(tape[pad])[: len(spec.family.parameters)]
    with np.errstate(all="ignore"):
        low, high = spec.family.ppf(np.array([_TAIL, 1 - _TAIL]), *params)
    outcomes = np.linspace(low, high, _POINTS)
    outcomes = np.unique(outcomes.round()) if support_of(spec.family).discrete else outcomes
    outcomes = outcomes[np.isfinite(log_density(spec.family, outcomes, *params))]
    tapes = (model.filter(np.r_[x, y[1:]], X, fitted.end, tape[:pad]) for x in outcomes)
    paths = np.array([model.params(own[pad + 1 :]) for own in tapes])
    responses = {}
    for i in spec.varying:
        if (reached := np.ptp(paths[:, i], axis=0) > 0).any():
            responses[spec.names[i]] = paths[:, i, reached.argmax()]
    if not responses:
        raise ValueError("No parameter answers a new value of y, since no score has a loading.")
    return outcomes, responses
