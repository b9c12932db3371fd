"""Rolling-origin cross-validation: its splits, its forecasts and its loss."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.cache import bare_kernel
from sktime_gas.engine.jit.lanes import ROW_ZERO, WIDE, WIDTH
from sktime_gas.engine.jit.plan import Plan, Workspace
from sktime_gas.engine.jit.recursion import forward, weigh
from sktime_gas.engine.jit.references import by_reference
from sktime_gas.engine.jit.step import ONES, PARAMS, Y
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.model.terms import recursion_of
from sktime_gas.engine.model.workspace import new_workspace

LEVELS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])  # of the one pinball loss
LEVEL_AXIS = LEVELS[:, None, None, None, None]  # before series, model, origin and step
_UNTESTED_SHARE = 0.3  # of the rows, before the first origin
_HORIZONS_SPANNED, _LEAST_SPAN = 30, 300  # by the origins


class Splits(NamedTuple):
    """The origins among a group's columns, from each of which the same `steps` are forecast.

    An origin is the first column that its forecasts have not seen. The filters run from the column
    `first`. Neighbouring origins form a fold, whose effects are estimated on the columns before it.
    """

    first: int
    origins: IntArray
    folds: IntArray  # where each fold's origins start, and where the last ends
    steps: IntArray
    cuts: IntArray  # each fold's effects come from the columns before its cut; the last is all
    columns: IntArray  # by origin and step: the column that is forecast
    weights: Array  # likewise, and 0 beyond the last column
    n_errors: float  # roughly how many independent errors the forecasts amount to

    def held_out(self, values: Array) -> Array:
        """Return each series' values by origin and step.

        Indexing would put the series innermost, and sums would then round differently in a batch.
        """
        return values.take(self.columns, axis=1)

    def weights_for(self, outcomes: Array) -> tuple[Array, Array]:
        """Return the weights of the known `outcomes`, and each series' effective number of errors.

        The weights have the outcomes' shape (S, O, H), and sum to 1 for each series.
        """
        weights = self.weights * np.isfinite(outcomes)
        total = weights.sum(axis=1).sum(axis=1)
        return weights / np.where(total > 0, total, 1.0)[:, None, None], self.n_errors * total


def rolling_origin_splits(
    n: int, shortest: int, periods: Sequence[float], requested: int | None, year: float = 0.0
) -> Splits:
    """Spread origins over the last of `n` columns, of which every series has `shortest`.

    The horizon is the `requested` one or else the first period, but at most a third of the rows. An
    origin's weight is ``OLDEST_ORIGIN_WEIGHT**(age / span)``, where the span is the oldest one's
    age. Forecasts that overlap share their errors, so ``2 * span / (1 + horizon)`` count as
    independent. The origins span a `year` of rows if there is one, so that the widths do not depend
    on the month of the fit.
    """
    period, (least, usual, most) = periods[0] if periods else 1.0, defaults.HORIZONS
    horizon = min(max(requested or min(int(period), usual), least), most)
    horizon = max(min(horizon, shortest // 3), 1)
    untested = max(int(_UNTESTED_SHARE * shortest), 3, int(period) + 1)
    longest = max([year, *(p for p in periods if shortest >= 2 * p)])
    span = max(_HORIZONS_SPANNED * horizon, _LEAST_SPAN, int(longest))
    span = max(min(shortest - untested, span), 1)
    ages = np.rint(np.linspace(span, 1, min(span, defaults.ORIGINS))).astype(np.int64)
    if period.is_integer() and span >= defaults.ORIGINS / 3 * period and horizon >= period > 12:
        # Forecasts made at midnight are best judged by others made at midnight.
        ages = np.unique(np.maximum(ages // int(period), 1))[::-1] * int(period)
    steps = np.rint(np.linspace(1, horizon, min(horizon, defaults.STEPS))).astype(np.int64)
    origins = n - ages
    folds = np.unique(np.arange(defaults.FOLDS + 1) * len(ages) // defaults.FOLDS)
    warm_up = max([_LEAST_SPAN, *(3 * int(p) for p in periods if p.is_integer() and p <= most)])
    first = max(int(origins[0]) - warm_up, 0)
    columns = origins[:, None] + steps - 1
    weights = defaults.OLDEST_ORIGIN_WEIGHT ** (ages / span)[:, None] * (columns < n)
    n_errors = min(2 * span / (1 + horizon), len(ages) * len(steps) ** 0.5) * (shortest > 3)
    cuts, weights = np.append(origins[folds[:-1]], n), weights / weights.sum()
    return Splits(first, origins, folds, steps, cuts, columns.clip(max=n - 1), weights, n_errors)


def cross_validate(spec: Spec, splits: Splits, y: Array, designs: Array, coefs: Array) -> Array:
    """Filter each model up to each origin, and forecast its parameters as if no more shocks came.

    y has the shape (S, T), `designs` (S, F, T, regressors) and `coefs` (S, F, M, coefficients). The
    result is on the link scale, and has the shape (parameters, S, M, O, H).
    """
    recursion, first = recursion_of(spec), splits.first
    count, folds, models, _ = coefs.shape
    workspace = new_workspace(recursion, y.shape[1] - first, WIDTH)
    workspace.tape[recursion.plan.pad :, ONES] = 1.0
    extended = recursion.extend(coefs.transpose(3, 1, 0, 2).reshape(-1, folds, count * models))
    out = np.empty((len(spec.links), count * models, *splits.columns.shape))
    y, designs = np.ascontiguousarray(y[:, first:]), np.ascontiguousarray(designs[:, :, first:])
    inputs = _Folds(splits.origins - first, splits.folds, splits.steps, y, designs, extended, out)
    _run_cross_validation(recursion.plan, workspace, inputs)
    return out.reshape(-1, count, models, *splits.columns.shape)


@by_reference
class _Folds(NamedTuple):
    """Past origins to forecast from. Each series has as many models in turn."""

    origins: IntArray  # rising
    starts: IntArray  # where each fold's origins start, and where the last ends
    steps: IntArray
    y: Array  # by series and row
    designs: Array  # by series, fold, row and regressor
    coefs: Array  # by coefficient, fold and model
    out: Array  # by parameter, model, origin and step


@bare_kernel
def _run_cross_validation(plan: Plan, workspace: Workspace, folds: _Folds) -> None:
    """Fill `folds.out` with the parameters that are forecast."""
    origins, starts, steps = folds.origins, folds.starts, folds.steps
    y, designs, coefs, out = folds.y, folds.designs, folds.coefs, folds.out
    count, n_steps, n, columns = out.shape[1], len(steps), y.shape[1], designs.shape[3]
    top, regressors, each = ROW_ZERO, PARAMS + plan.k + plan.channels, count // len(y)
    for first in range(0, count, WIDTH):
        used = min(WIDTH, count - first)
        for fold in range(len(starts) - 1):
            rows = min(origins[starts[fold + 1] - 1] + steps[n_steps - 1], n)
            for lane in range(used):
                series = (first + lane) // each
                for c in range(len(coefs)):
                    workspace.coef[c, lane] = coefs[c, fold, first + lane]
                for t in range(rows):
                    workspace.tape[plan.pad + t, Y, lane] = y[series, t]
                    for j in range(columns):
                        value = designs[series, fold, t, j]
                        workspace.tape[plan.pad + t, regressors + j, lane] = value
            weigh(plan, workspace, top, WIDE)
            done = top
            for o in range(starts[fold], starts[fold + 1]):
                forward(plan, workspace, workspace.step, top, done, origins[o], WIDE)
                # Look ahead with no step, so with no shocks; the filter then overwrites those rows.
                done, stop = origins[o], min(origins[o] + steps[n_steps - 1], n)
                forward(plan, workspace, top, top, done, stop, WIDE)
                for s in range(n_steps):
                    t = plan.pad + min(done + steps[s], n) - 1
                    for j in range(len(out)):
                        for lane in range(used):
                            out[j, first + lane, o, s] = workspace.tape[t, PARAMS + j, lane]


def pinball(quantiles: Array, outcomes: Array, weights: Array) -> Array:
    """Return the loss of quantile forecasts, of shape (S, M, H). It is infinite where one fails.

    The pinball loss of the error ``e = y - q`` at the level p is ``e * (p - (e < 0))``. Twice its
    mean over the `LEVELS` approximates the CRPS, and that is summed over the origins with their
    weights. `quantiles` has the shape (L, S, M, O, H), and the others (S, O, H).
    """
    errors = outcomes[:, None] - quantiles
    losses = np.zeros(errors.shape[1:])
    for level, error in zip(LEVELS, errors, strict=True):
        losses += error * (level - (error < 0))
    return weighted_sums(losses, weights) * (2 / len(LEVELS))


def weighted_sums(values: Array, weights: Array) -> Array:
    """Sum values of shape (S, M, O, H) over the origins, with weights of shape (S, O, H)."""
    weights = weights[:, None]
    sums = np.where(weights > 0, values * weights, 0.0).sum(axis=2)
    return np.where(np.isnan(sums), np.inf, sums)
