"""Protection from false optima.

Where a parameter has no real dynamics, the likelihood often peaks at a filter that runs against
its score and barely forgets its start. Such a fit gains a little in the sample and forecasts
badly. It is kept only if it clearly beats the best *moderate* filter, whose coefficients are all
positive and moderate.
"""

from dataclasses import replace

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.estimation.search import Search

_SHORT = 30  # observations a coefficient
_GAINS = {"kappa_level": 1.0, "kappa_slope": 0.3, "kappa_season": 0.5}


def prefer_moderate(problem: Problem, search: Search, series: IntArray) -> dict[int, Options]:
    """Replace fragile optima, narrow those series' boxes, and return their narrowed options."""
    options, box, best = problem.options, problem.objective.coordinates, search.best
    if not options.enforce_stability or options.max_iter:
        return {}
    n_obs, d = np.array([len(sample.observed) for sample in problem.samples]), len(box.free)
    largest, suspect = _moderate_bounds(problem, search)
    suspect &= ~best.interior | (n_obs < _SHORT * d)
    if not len(series := series[suspect[series]]):
        return {}
    ends = np.full((2, len(series), d), np.nan)
    for a, c in enumerate(box.free):
        if (label := box.table.labels[c]) in largest:
            ends[0, :, a], ends[1, :, a] = 0.0, largest[label][series]
    wide, narrow = box.boxes[series], box.box_of(ends, series)
    box.boxes[series] = np.where(np.isnan(narrow), wide, narrow)
    restricted = Search(problem, verbose=0)
    restricted.run(series)
    # What this many coefficients gain by chance, as in the AICc.
    penalty = np.where(n_obs > d + 1, d * n_obs / np.maximum(n_obs - d - 1, 1), np.inf)
    wins = (restricted.best.value < best.value + penalty)[series]
    box.boxes[series[~wins]] = wide[~wins]
    best.put(series[wins], restricted.best.take(series[wins]))
    if options.verbose and wins.any():
        print("That optimum is fragile, so the best plain filter is kept instead.")
    return {
        s: replace(
            options, bounds=options.bounds | {c: (0.0, float(v[s])) for c, v in largest.items()}
        )
        for s in series[wins].tolist()
    }


def _moderate_bounds(problem: Problem, search: Search) -> tuple[dict[str, Array], Mask]:
    """Return the largest moderate value of each coefficient, and which series are far outside."""
    spec, options, interior = problem.spec, problem.options, search.best.interior
    levels = [i for i in spec.varying if spec.family.parameters[i].role == "level"]
    bounds, suspect = {}, np.zeros(len(interior), dtype=bool)
    for c, value in zip(problem.objective.coordinates.table.all, search.best.coef.T, strict=True):
        level = levels == [c.owner]  # two levels can offset each other
        loading = problem.scales.loading[:, c.owner]
        if c.label in options.fixed or c.label in options.bounds:
            continue
        if c.kind == "B":
            largest = np.full(len(value), 0.999)
        elif c.kind == "A":
            largest = loading * (1.0 if level else 0.5 / len(spec.score_lags))
        elif c.kind in _GAINS:
            largest = loading * _GAINS[c.kind]
        else:
            continue
        bounds[c.label] = largest
        extreme = (value < 0) | ((c.kind != "B") & (value > largest * np.where(interior, 3, 1)))
        suspect |= extreme & ~(interior & level)
    return bounds, suspect
