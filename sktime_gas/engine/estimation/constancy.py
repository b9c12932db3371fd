"""Lagrange multiplier tests that a parameter does not move.

After Calvori, Creal, Koopman and Lucas (2017), Econometric Reviews 36(4), 420-437.
"""

import numpy as np
from scipy import signal, special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.samples import link_information, numerical_score
from sktime_gas.engine.jit.step import Y
from sktime_gas.engine.model.filter import Model

_PERSISTENCES = (0.0, 0.95)  # of the alternatives: a passing change, and a lasting one
_LEAST_ROWS = 10


def constancy_tests(model: Model, tape: Array) -> dict[str, tuple[float, float]]:
    """Return a statistic and its p-value for each parameter of the family that no score drives.

    If the parameter moved, its past scores would predict the next one. So the standardised score is
    regressed on the paths that a small loading would add at each persistence. The statistic is the
    rows times that regression's R squared.
    """
    spec, y = model.spec, tape[:, Y].copy()
    y[list(spec.restarts)] = np.nan
    f = model.recursion.linked(tape).T
    _, _, information = link_information(spec, f)
    tests = {}
    for i, own in enumerate(information):
        if spec.equations[i].score_lags or i in spec.with_components:
            continue
        with np.errstate(all="ignore"):
            sd = np.sqrt(np.where((own > 0) & (own < np.inf), own, 1.0))
            score = numerical_score(spec, f, y, i, 1e-4 * np.minimum(1 / sd, np.abs(f[i]) + 1)) / sd
        tests[spec.names[i]] = _predictability(score)
    return tests


def _predictability(score: Array) -> tuple[float, float]:
    known = np.isfinite(score)
    if known.sum() < _LEAST_ROWS or np.ptp(score[known]) == 0:
        return np.nan, np.nan
    centred = np.where(known, score - score[known].mean(), 0.0)
    paths = np.array([signal.lfilter([0, 1], [1, -b], centred)[known] for b in _PERSISTENCES]).T
    paths, target = paths - paths.mean(axis=0), centred[known]
    explained = paths @ np.linalg.lstsq(paths, target)[0]
    statistic = float(len(target) * (explained @ explained) / (target @ target))
    return statistic, float(special.chdtrc(len(_PERSISTENCES), statistic))
