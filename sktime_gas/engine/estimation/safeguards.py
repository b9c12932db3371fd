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
from sktime_gas.engine.jit.likelihood import SENSITIVITY_UNIT
from sktime_gas.engine.model.specification import Spec, coefficients_of
from sktime_gas.engine.model.terms import recursion_of

_SHORT = 30  # observations a coefficient
_CLEAR = 1 / SENSITIVITY_UNIT  # of the edge of invertibility, by a factor of e
MODERATE_GAINS = {"kappa_level": 1.0, "kappa_slope": 0.3, "kappa_season": 0.5}


def prefer_moderate(
    problem: Problem, search: Search, series: IntArray, nested: Array | None
) -> dict[int, Options]:
    """Replace fragile optima, narrow those series' boxes, and return their narrowed options.

    An optimum is *clear* if its filter soon forgets its start, even with a unit root. With a
    largest lag L, the limit of invertibility lets a disturbance grow L times. A filter with one
    unit root among its L roots never forgets, yet keeps only 1 / sqrt(L) of it. So the distance
    from that limit is first reduced by 1.5 log(L).

    A suspect optimum is kept if its log-likelihood beats the moderate one's by d n / (n - d - 1),
    for d coefficients and n observations. That is what they gain by chance, as in the AICc. A
    filter that is not clear gains more, so it must also pass the BIC's d log(n) / 2.
    """
    spec, options = problem.spec, problem.options
    box, best = problem.objective.coordinates, search.best
    if not options.enforce_stability or options.max_iter:
        return {}
    n_obs, d = np.array([len(sample.observed) for sample in problem.samples]), len(box.free)
    allowance = 1.5 * np.log(max(spec.largest_lag, 1))
    room = best.records["invertibility"] - allowance / SENSITIVITY_UNIT
    clear = (best.interior & (room > 0)) | (best.converged & (room > _CLEAR))
    clear &= ~_swings_wider(spec, best.coef)
    largest, suspect = _moderate_bounds(problem, best.coef, clear)
    suspect &= ~clear | (n_obs < _SHORT * d)
    if not len(series := series[suspect[series]]):
        return {}
    # The bounds take in the nested estimates, so that the moderate fit is no worse than they are.
    ends = np.full((2, len(best.z), d), np.nan)
    known = 0 * best.coef[None] if nested is None else nested
    least, most = np.fmin(np.fmin.reduce(known), 0.0), np.fmax.reduce(known)
    for a, c in enumerate(box.free):
        if (own := box.table.all[c]).label in largest:
            # Where a nested estimate has a negative first loading, B may not rise above its own.
            contrary = (least[:, box.table.of("A", own.owner)[:1]] < 0).any(axis=1)
            upper = np.where(contrary & (own.kind == "B"), 0.0, largest[own.label])
            ends[:, :, a] = least[:, c], np.fmax(most[:, c], upper)
    wide, narrow = box.boxes[series], box.box_of(ends[:, series], series)
    box.boxes[series] = np.where(np.isnan(narrow), wide, narrow)
    restricted = Search(problem, verbose=0)
    restricted.run(series, nested=nested)
    penalty = np.where(n_obs > d + 1, d * n_obs / np.maximum(n_obs - d - 1, 1), np.inf)
    penalty = np.where(clear, penalty, np.maximum(penalty, d / 2 * np.log(n_obs)))
    to_beat = np.minimum(best.value + penalty, search.nested_value + 1e-4)
    wins = (restricted.best.value < to_beat)[series]
    box.boxes[series[~wins]] = wide[~wins]
    best.put(series[wins], restricted.best.take(series[wins]))
    if options.verbose and wins.any():
        print("That optimum is fragile, so the best moderate filter is kept instead.")
    labels, narrowed = [box.table.labels[c] for c in box.free], {}
    for s in series[wins].tolist():
        bounds = {c: tuple(ends[:, s, a].tolist()) for a, c in enumerate(labels) if c in largest}
        narrowed[s] = replace(options, bounds=options.bounds | bounds)
    return narrowed


def _swings_wider(spec: Spec, coef: Array) -> Mask:
    """Tell where one large shock could start swings that grow, though the sample has none.

    Let f be a log parameter, far below its mean of 0. The next ordinary y is then a large shock,
    whose damped step is about -f, so f becomes (B - 1) f. From that high value the step is small,
    and f becomes B (B - 1) f. The swings grow if that factor exceeds 1, that is, if B < -0.618.
    """
    limits, table = recursion_of(spec).limits, coefficients_of(spec)
    damped = limits.damped if limits else ()
    B = np.minimum(coef[:, [c for i in damped for c in table.of("B", i)[:1]]], 0.0)
    return np.asarray((B * (B - 1) > 1).any(axis=1))


def _moderate_bounds(problem: Problem, coef: Array, clear: Mask) -> tuple[dict[str, Array], Mask]:
    """Return the largest moderate value of each coefficient, and which series are far outside."""
    spec, options = problem.spec, problem.options
    levels = [i for i in spec.varying if spec.parameters[i].role == "level"]
    bounds, suspect = {}, np.zeros(len(clear), dtype=bool)
    for c, value in zip(problem.objective.coordinates.table.all, coef.T, strict=True):
        level = levels == [c.owner]  # two levels can offset each other
        loading = problem.scales.loading[:, c.owner]
        if c.label in options.fixed or c.label in options.bounds:
            continue
        if c.kind == "B":
            largest = np.full(len(value), 0.999)
        elif c.kind == "A":
            largest = loading * (1.0 if level else 0.5 / len(spec.equations[c.owner].score_lags))
        elif c.kind in MODERATE_GAINS:
            largest = loading * MODERATE_GAINS[c.kind]
        else:
            continue
        bounds[c.label] = largest
        extreme = (value < 0) | ((c.kind != "B") & (value > largest * np.where(clear, 3, 1)))
        suspect |= extreme & ~(clear & level)
    return bounds, suspect
