"""Penalised maximum likelihood for many short searches at once, each from its own prior."""

from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, Mask, Value
from sktime_gas.engine.estimation.objective import Optimizer
from sktime_gas.engine.jit import reparametrization as layout
from sktime_gas.engine.jit.bfgs import CONVERGED, SEARCH
from sktime_gas.engine.jit.likelihood import SeriesBatch
from sktime_gas.engine.jit.sensitivity import SIGNS
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.model.terms import recursion_of

_TOLERANCE, _MOST_ITERATIONS = 0.01, 60  # a hundredth of a log-likelihood changes no forecast


class Prior(NamedTuple):
    """A normal prior within bounds; an sd of 0 fixes its coefficient at the mean.

    The prior of an omega is that of its parameter's long-run mean.
    """

    mean: Value
    sd: Value = 0.0
    lower: Value = -np.inf
    upper: Value = np.inf


class PenalisedEstimates(NamedTuple):
    """Posterior modes by series. The log-likelihood is not finite where the filter breaks down."""

    coef: Array
    loglik: Array
    converged: Mask


def estimate_penalised(spec: Spec, inputs: Array, priors: Array, free: Mask) -> PenalisedEstimates:
    """Maximise ``loglik(c) - sum(((c - mean) / sd)**2) / 2`` within the priors' bounds.

    Each of N searches has its own data and priors, and starts from their means. It moves in the
    coordinates ``(c - mean) / sd``, in which all its coefficients have a like size. `inputs` has
    the shape (N, rows, 1 + regressors), with y first. `priors` has the shape (4, N, coefficients),
    with the fields of `Prior` on its first axis. `free` marks the coefficients that any search may
    move.
    """
    recursion, (count, rows, _) = recursion_of(spec), inputs.shape
    table, k, (mean, sd, lower, upper) = recursion.coefficients, len(spec.links), priors
    omegas = [(table.of("omega", i) or [-1])[0] for i in range(k)]
    free = free | np.isin(np.arange(len(free)), omegas)  # even a fixed mean moves omega with B
    coefficients = np.zeros(len(table), layout.COEFFICIENT)
    coefficients["owner"] = [c.owner for c in table.all]
    coefficients["ar_lag"] = [c.detail * (c.kind == "B") for c in table.all]
    coefficients["impact"] = [c.impact for c in table.all]
    coefficients["coordinate"] = np.where(free, free.cumsum() - 1, -1)
    parameters = np.array([(omega, layout.MEAN, False) for omega in omegas], layout.PARAMETER)
    scales, unit = np.zeros((count, 4, len(table))), np.where(sd > 0, sd, 1.0)
    scales[:, layout.ORIGIN], scales[:, layout.UNIT] = mean, unit
    penalties = np.zeros((count, 2, recursion.n_extended))
    places = [len(table) + 1 + c.owner if c.kind == "omega" else n for n, c in enumerate(table.all)]
    penalties[:, 0, places], penalties[:, 1, places] = mean, (sd > 0) / unit**2
    mapping = layout.Reparametrization(coefficients, parameters, scales, penalties, False)
    ends = np.where(sd > 0, (np.array([lower, upper]) - mean) / unit, 0.0)
    boxes = np.ascontiguousarray(ends[..., free].swapaxes(0, 1))
    batch = SeriesBatch(
        inputs=np.ascontiguousarray(inputs).reshape(count * rows, -1),
        edges=rows * np.arange(count + 1),
        initial=np.zeros((count, 0, k)),
        sizes=np.zeros((count, recursion.plan.width)),
        signs=SIGNS,
        max_sensitivity=np.inf,  # the priors' bounds keep these filters stable
        always_measured=True,
        allowance=np.inf,
    )
    start = np.clip(0.0, boxes[:, 0], boxes[:, 1])
    jobs = Optimizer(recursion, mapping, boxes, batch).run(
        np.arange(count), start, SEARCH, tol=_TOLERANCE, max_iter=_MOST_ITERATIONS
    )
    converged = jobs.records["status"] == CONVERGED
    return PenalisedEstimates(jobs.coef[:, : len(table)], jobs.records["loglik"], converged)
