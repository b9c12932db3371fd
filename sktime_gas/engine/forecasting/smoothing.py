"""Parameters given all the rows, from a second pass that runs backwards over the shocks."""

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.estimation.samples import link_information
from sktime_gas.engine.jit.step import Y
from sktime_gas.engine.links import Identity, Log
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import DYNAMIC_KINDS, Equation, Spec, coefficients_of


def smoothed(model: Model, tape: Array) -> Array:
    """Return the natural parameters, of shape (parameters, rows), for a model's unpadded tape.

    A shock s is about g times its row's error in the linked parameter f. With k the share of a
    shock that belongs to its own row, and q what the later shocks say of that error::

        smoothed = f + k s + (1 - k g) q

    q is the model's own forecast of the error when time is reversed. For a normal mean with one
    lag, or with a level, this is the steady state of the Kalman smoother.
    """
    spec, recursion = model.spec, model.recursion
    f, observed = recursion.linked(tape).T.copy(), ~np.isnan(tape[:, Y])
    shocks = tape[:, recursion.shocks].T
    responses = _responses(spec, f, shocks, observed)
    for i, shock, response in zip(spec.varying, shocks, responses, strict=True):
        if not (spec.equations[i].score_lags or i in spec.with_components):
            continue
        # A row cannot tell more than its whole error.
        share = _own_share(model, i)
        excess = np.maximum(share * response, 1.0)
        shock, response = shock / excess, response / excess
        later = _backwards(model, i, shock, response)
        f[i] += share * shock + (1 - share * response) * later
    tape = tape.copy()
    tape[:, recursion.params] = f.T
    return model.params(tape)  # which holds them in range


def _responses(spec: Spec, f: Array, shocks: Array, observed: Array) -> list[Array]:
    """Return g for each shock: the information to the power of 1 - scaling, or 0 in a gap."""
    information, responses = link_information(spec, f)[2], []
    betas = {beta.coefficient: beta for beta in spec.moving_betas}
    for i, shock in zip(spec.varying, shocks, strict=True):
        owner, square = (betas[i].owner, f[betas[i].regressor] ** 2) if i in betas else (i, 1.0)
        response = information[owner] ** (1 - spec.scaling) * square
        # With no information, the shock is the plain score, whose mean square estimates it.
        response = np.where(np.isfinite(response), response, np.mean(shock[observed] ** 2))
        responses.append(np.where(observed, response, 0.0))
    return responses


def _own_share(model: Model, i: int) -> float:
    """Return k, which is a parameter's response to a shock, continued back to lag 0."""
    table, equation = model.recursion.coefficients, model.spec.equations[i]

    def values(kind: str) -> dict[int, float]:
        return {table.all[c].detail: float(model.coef[c]) for c in table.of(kind, i)}

    share = sum(values("kappa_level").values())
    share -= sum(values("kappa_slope").values()) / values("damping").get(0, 1.0)
    for j, gain in values("kappa_season").items():
        season = model.spec.seasons[j]
        share += gain * (len(season.state_names) / season.period if season.harmonics else 1.0)
    if (persistence := sum(values("B").values())) and equation.score_lags:
        share += values("A")[equation.score_lags[0]] / persistence
    return max(share, 0.0)


def _backwards(model: Model, i: int, shock: Array, response: Array) -> Array:
    """Return q: the mean of a normal model of s / g, with variance 1 / g, in reversed time."""
    spec, n = model.spec, len(shock)
    seasons = (
        season._replace(
            owner=0, clock=tuple((n - row, by) for row, by in season.clock[::-1] if row < n)
        )
        for season in spec.seasons_of(i)
    )
    equations = spec.equations[i]._replace(columns=()), Equation(columns=(0,))
    normal = Spec(
        FAMILIES["normal"],
        (Identity(), Log()),
        equations,
        (0,),
        initialization="auto",
        seasons=tuple(seasons),
        regressors=("x",),
    )
    table = coefficients_of(normal)
    coef = np.zeros(len(table))
    coef[table.of("beta", 1)] = 1.0
    for kind in DYNAMIC_KINDS:
        coef[table.of(kind, 0)] = model.coef[model.recursion.coefficients.of(kind, i)]
    informative = response > 0
    response = np.where(informative, response, 1.0)
    errors = np.where(informative, shock / response, np.nan)
    backwards = Model(normal, coef)
    tape = backwards.filter(errors[::-1], -np.log(response)[::-1, None])
    return np.asarray(backwards.params(tape[-n:])[0, ::-1])
