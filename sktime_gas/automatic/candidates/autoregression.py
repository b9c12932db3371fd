"""A long autoregression, as a Gaussian score-driven model whose A and B are equal at each lag."""

from functools import lru_cache

import numpy as np
from scipy import fft

from sktime_gas.automatic import defaults
from sktime_gas.automatic.averages import known_mean, latest_known
from sktime_gas.automatic.candidates.dynamics import Dynamics
from sktime_gas.automatic.candidates.fitting import Candidates
from sktime_gas.automatic.candidates.model_classes import LocationModel
from sktime_gas.automatic.effects.decomposition import robust_precision
from sktime_gas.automatic.effects.regression import TermGroups, evidence_regression
from sktime_gas.automatic.series.cross_validation import cross_validate
from sktime_gas.automatic.series.groups import SeriesGroup
from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.model.specification import Equation, Spec, coefficients_of

_NEARLY_NORMAL = 1e5  # degrees of freedom; the t then ignores only what is absurd
_LEAST_REVERSION = 1e-4
_DENSE_LAGS, _CYCLES_BACK, _ROWS_PER_LAG = (14, 50), 7, 10


def fit_autoregression(location: LocationModel) -> Candidates:
    """Fit an autoregression to z, which is what a location model's effects leave of its target.

    The regression is
    ``z[t] - z[t-1] = r * (mean - z[t-1]) + sum(b[k] * (z[t-k] - z[t-1])) + e[t]``. Shrinking r and
    b toward 0 makes the prior a random walk, as in Litterman (1986). A normal's scaled score is
    ``z - mu``, so the same model is score-driven with ``A[k] = B[k] = b[k]`` beyond lag 1, and with
    ``A[1] = B[1] = 1 - r - sum(b)``.
    """
    group, first = location.group, location.first
    (lags, runs), z = _lags(group), location.target - location.designs[:, -1, :, 0]
    seen, mean = np.isfinite(z), known_mean(z)
    filled = np.nan_to_num(np.take_along_axis(z - mean, latest_known(z), axis=1))
    rows = np.arange(max(lags.max(), z.shape[1] - defaults.MOST_ROWS // 4), z.shape[1])
    # The columns are the change, the way to the mean, and the way to each earlier value.
    table = filled.take(rows[:, None] - np.r_[0, lags], axis=1)
    previous = table[..., 1:2].copy()
    table[..., 1] = 0.0
    table -= previous
    usable = seen.take(rows, axis=1) & seen.take(rows - 1, axis=1)
    usable &= rows - lags.max() >= seen.argmax(axis=1)[:, None]
    recency = group.recency(group.setting.cycles)[rows] * usable
    precision = np.nan_to_num(robust_precision(np.where(usable, table[..., 0], np.nan)))
    table *= np.sqrt(recency * precision)[..., None]
    cuts, count = np.maximum(group.splits.cuts - rows[0], 0), recency.sum(axis=1).clip(1)
    dynamics = [Dynamics("long autoregression", None, {}, defaults.AUTOREGRESSION_WEIGHT)]
    groups = TermGroups(runs, runs[:1], defaults.LEAST_EVIDENCE)
    slopes = evidence_regression(table, count, groups, cuts)[0]
    errors = table[..., 0] - (table[..., 1:] @ slopes[:, -1, :, None])[..., 0]
    variance = np.maximum((errors**2).sum(axis=1) / count, 1e-24)
    reversion = np.maximum(slopes[..., 0], _LEAST_REVERSION)
    slopes[..., 0] = 1 - reversion - slopes[..., 1:].sum(axis=2)

    spec, order = _spec(location.spec, tuple(sorted(lags.tolist()))), np.argsort(lags)
    table_of = coefficients_of(spec)
    coef = np.zeros((*slopes.shape[:2], 1, len(table_of)))
    coef[:, :, 0, table_of.of("A", 0)] = coef[:, :, 0, table_of.of("B", 0)] = slopes[..., order]
    for label, values in {
        "omega[mu]": reversion * mean,
        "omega[sigma2]": np.log(variance)[:, None],
        "omega[nu]": np.log(_NEARLY_NORMAL),
        "beta[mu,offset]": 1.0,
    }.items():
        coef[:, :, 0, table_of.position[label]] = values
    f = cross_validate(spec, group.splits, location.target, location.designs, coef)
    loglik = -seen[:, first:].sum(axis=1) * np.log(2 * np.pi * np.e * variance) / 2
    notes = np.where(_is_stationary(slopes[:, -1], lags), "", "It is not stationary.")
    by_series = np.ones((len(group), 1), dtype=bool)
    loglik, n_coefficients = loglik[:, None] + location.jacobian(first), by_series * (len(lags) + 2)
    outcome = loglik, n_coefficients, by_series, notes.astype(object)[:, None]
    return Candidates(location, dynamics, spec, coef[:, -1], f, *outcome)


def _lags(group: SeriesGroup) -> tuple[IntArray, IntArray]:
    """Return the lags, and where each run of them that shares a prior variance starts.

    The runs are the octaves of the first lags, then each season's multiples and their neighbours.
    """
    rows = group.setting.shortest
    periods = [c.period for c in group.setting.cycles if c.span != "month"]
    dense = int(min(np.clip(2 * min(periods, default=0), *_DENSE_LAGS), rows // _ROWS_PER_LAG))
    longest, run_of = min(rows // 3, defaults.HORIZONS[2]), dict[int, float]()
    for lag in range(1, dense + 1):
        run_of[lag] = (lag - 1).bit_length()
    for number, period in enumerate(periods, 1):
        cycles = _CYCLES_BACK if number == 1 else 3
        for multiple in (round(period * cycle) for cycle in range(1, cycles + 1)):
            near = range(multiple - 1, multiple + 3) if multiple + 2 <= longest else ()
            for lag in filter(lambda lag: lag > 2, near):
                run_of[lag] = 100 * number + (lag not in (multiple, multiple + 1))
    lags = np.array(sorted(run_of, key=lambda lag: (run_of[lag], lag)))
    return lags, np.unique([run_of[lag] for lag in lags], return_index=True)[1]


@lru_cache(maxsize=64)
def _spec(location: Spec, lags: tuple[int, ...]) -> Spec:
    family, links, regressors = location.family, location.links, location.regressors
    equations = Equation(lags, lags, columns=(0,)), Equation(), Equation()
    return Spec(family, links, equations, (0,), 1.0, regressors=regressors)


def _is_stationary(coefficients: Array, lags: IntArray) -> Mask:
    """Tell for each row b whether ``1 - sum(b[k] * z**k)`` has no root in the unit circle.

    By the argument principle, its value then does not wind around 0 as z goes round that circle.
    """
    polynomial = np.zeros((len(coefficients), 32 << int(lags.max()).bit_length()))
    polynomial[:, 0], polynomial[:, lags] = 1.0, -coefficients
    values = fft.rfft(polynomial)
    return np.abs(np.angle(values[:, 1:] * values[:, :-1].conj()).sum(axis=1)) < np.pi / 2
