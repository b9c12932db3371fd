"""Reads the arguments that name parameters: which there are, and which dynamics each is given."""

import copy
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np

from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.distributions.exposure import Exposed
from sktime_gas.engine.links import NAMED_LINKS, Identity, Link, MovingBeta, default_link
from sktime_gas.engine.messages import check_name
from sktime_gas.engine.model.specification import Equation, Spec, beta_label


def as_list(value: Any, argument: str) -> list[Any]:
    """Return the items of a collection, or a single value as a list of one."""
    if isinstance(value, Mapping):
        raise TypeError(
            f"{argument} takes a value or a list, not the dict {value!r}. List what applies."
        )
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def model_without_dynamics(
    family: Distribution, links: Any, known: Any, named: list[Any], regressors: tuple[str, ...]
) -> Spec:
    """Return the model with its known quantities and `named` moving coefficients, but no lags."""
    if not isinstance(known, Mapping | None):
        raise TypeError("known must map a quantity to a column of X, such as {'trials': 'cases'}.")
    known = known or {}
    if "exposure" in known and "exposure" not in family.names:
        family = Exposed(family)
    declared = [p.name for p in family.parameters if p.role == "known"]
    for name in known:
        check_name(
            f"quantity of {family.name} in known:", name, dict.fromkeys([*declared, "exposure"])
        )
    equations = [Equation()] * (len(family.parameters) - len(declared))
    for name in declared:
        if name not in known or not regressors:
            raise ValueError(
                f"{family.name} needs each row's {name}. Pass X to fit, and name the column that "
                f"holds it, as in known={{{name!r}: {known.get(name, 'n')!r}}}."
            )
        check_name("numeric column of X in known:", str(known[name]), regressors)
        equations.append(Equation(columns=(regressors.index(str(known[name])),)))
    moving_betas = []
    if labels := [name for name in named if isinstance(name, str) and name.startswith("beta[")]:
        if not regressors:
            raise ValueError(f"{labels[0]} is the coefficient of a regressor, so fit needs X.")
        owners = enumerate(family.names[: len(family.names) - len(declared)])
        possible = {beta_label(n, x): (i, j) for i, n in owners for j, x in enumerate(regressors)}
        for label in labels:
            check_name("moving coefficient", label, possible)
        for owner, column in sorted({possible[label] for label in labels}):
            moving_betas.append(MovingBeta(owner, len(equations), len(equations) + 1))
            equations += [Equation(), Equation(columns=(column,))]
    chosen = _links(family, links)
    chosen += (Identity(),) * (len(equations) - len(chosen))
    return Spec(
        family, chosen, tuple(equations), regressors=regressors, moving_betas=tuple(moving_betas)
    )


def _links(family: Distribution, links: Any) -> tuple[Link, ...]:
    if not isinstance(links, Mapping | None):
        raise TypeError("links must map parameters to links, such as {'sigma2': 'identity'}.")
    unknown = (p for p in family.parameters if p.role != "known")
    chosen = {p.name: default_link(p.lower, p.upper) for p in unknown}
    for name, link in (links or {}).items():
        check_name(f"parameter of {family.name} in links:", name, chosen)
        if not isinstance(link, Link):
            check_name("link", link, NAMED_LINKS)
            named = NAMED_LINKS[link]
            link = chosen[name] if type(chosen[name]) is named else named()
        chosen[name] = copy.deepcopy(link)
    return tuple(chosen.values())


def varying_parameters(base: Spec, names: Any, dynamics: dict[str, Any]) -> tuple[int, ...]:
    """Return the time-varying parameters. The default takes in any that a dict gives dynamics."""
    varying = tuple(i for i in base.unknown if base.parameters[i].role != "shape") or (0,)
    if names is not None:
        varying = _parameters(base, names, "time_varying_params", varying[:1])
    for argument, value in dynamics.items():
        for i, own in by_parameter(base, value, argument, ()).items():
            if i in varying or not _is_given(own):
                continue
            if names is not None:
                raise ValueError(
                    f"{argument} names {base.names[i]}, which is not in time_varying_params. "
                    "Add it there, or leave it out here."
                )
            varying = tuple(sorted({*varying, i}))
    return varying


def _is_given(value: Any) -> bool:
    return len(value) > 0 if isinstance(value, Sized) else bool(value)


def by_parameter(base: Spec, value: Any, argument: str, usual: Iterable[int]) -> dict[int, Any]:
    """Return a dict's values by the position of their parameter, or one value for the `usual`."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(usual, value)
    return {i: value[base.names[i]] for i in _parameters(base, list(value), argument, ())}


def _parameters(base: Spec, names: Any, argument: str, first: tuple[int, ...]) -> tuple[int, ...]:
    choices = {base.names[i]: i for i in base.unknown}
    if isinstance(names, str) and names == "first" and names not in choices:
        return first
    names = choices if isinstance(names, str) and names == "all" else as_list(names, argument)
    for name in names:
        check_name(f"parameter of {base.family.name} in {argument}:", name, choices)
    return tuple(i for name, i in choices.items() if name in names)


def regressor_columns(
    base: Spec, varying: tuple[int, ...], exog_params: Any
) -> dict[int, tuple[int, ...]]:
    """Return the columns of X that have a constant coefficient, by parameter.

    By default the first time-varying parameter has all that are put to no other use. A moving
    coefficient counts as the parameter that it moves.
    """
    owners = {beta.coefficient: beta.owner for beta in base.moving_betas}
    first = min((owners.get(i, i) for i in varying), default=0)
    known = base.known_to_family.values()
    spare = [j for j in range(len(base.regressors)) if j not in known]
    if isinstance(exog_params, Mapping):
        given = by_parameter(base, exog_params, "exog_params", ()).items()
        columns = {i: _columns(base.regressors, names, spare) for i, names in given}
        taken = {*base.known.values(), *(j for own in columns.values() for j in own)}
        columns.setdefault(first, [j for j in spare if j not in taken])
    else:
        names = "first" if exog_params is None else exog_params
        driven = _parameters(base, names, "exog_params", (first,))
        columns = {i: spare for i in driven if i not in owners}
    moving = {(beta.owner, base.known[beta.regressor]) for beta in base.moving_betas}
    return {i: tuple(j for j in own if (i, j) not in moving) for i, own in columns.items()}


def _columns(regressors: tuple[str, ...], names: Any, spare: list[int]) -> list[int]:
    """Return the positions of these columns of X. One of words stands for all its indicators."""
    if not regressors or (isinstance(names, str) and names == "all" and names not in regressors):
        return spare
    found: set[int] = set()
    for name in map(str, [] if names is None else as_list(names, "exog_params")):
        if name in regressors:
            found.add(regressors.index(name))
        elif words := [j for j, x in enumerate(regressors) if x.startswith(f"{name}=")]:
            found.update(words)
        else:
            check_name("column of X in exog_params:", name, regressors)
    return sorted(found)
