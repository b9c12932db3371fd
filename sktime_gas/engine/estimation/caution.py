"""Protection from false optima.

Where a parameter has no real dynamics, the likelihood often peaks at a filter that runs against
its score and barely forgets its start. Such a fit gains a little in the sample and forecasts
badly. It is kept only if it clearly beats the best *plain* filter, whose coefficients are all
positive and moderate.
"""

import math
from dataclasses import replace

from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.scales import Scales
from sktime_gas.engine.estimation.search import Search

_SHORT = 30  # observations a coefficient
_GAINS = {"kappa_level": 1.0, "kappa_slope": 0.3, "kappa_season": 0.5}


def plain_options(search: Search, scales: Scales, n_obs: int) -> Options | None:
    """Return options that allow only plain filters, or None if the search's result is sound."""
    spec, options, table = search.box.spec, search.options, search.box.table
    if not options.enforce_stability or options.max_iter or search.best is None:
        return None
    short, settled = n_obs < _SHORT * len(search.best.z), search.settled
    if settled and not short:
        return None
    bounds, suspect = {}, False
    levels = [i for i in spec.varying if spec.family.parameters[i].role == "level"]
    for c, value in zip(table.all, search.coef, strict=True):
        level = levels == [c.owner]  # two levels can pull against each other
        if c.label in options.fixed or c.label in options.bounds:
            continue
        if c.kind == "B":
            largest = 0.999
        elif c.kind == "A":
            largest = scales.loading[c.owner] * (1.0 if level else 0.5 / len(spec.score_lags))
        elif c.kind in _GAINS:
            largest = scales.loading[c.owner] * _GAINS[c.kind]
        else:
            continue
        bounds[c.label] = (0.0, float(largest))
        wild = value < 0 or (c.kind != "B" and value > largest * (3 if settled else 1))
        suspect |= wild and not (settled and level)
    return (
        replace(options, bounds=options.bounds | bounds, start={}, verbose=0) if suspect else None
    )


def clear_gain(n_free: int, n_obs: int) -> float:
    """Return the log-likelihood that this many coefficients gain by chance, as in the AICc."""
    return n_free * n_obs / (n_obs - n_free - 1) if n_obs > n_free + 1 else math.inf
