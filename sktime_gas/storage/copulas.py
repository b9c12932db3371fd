"""The saved form of a panel's copula: built-in containers and arrays."""

from typing import Any

from sktime_gas.engine.dependence.elliptical import Elliptical
from sktime_gas.engine.dependence.empirical import Empirical
from sktime_gas.engine.dependence.estimation import Estimate
from sktime_gas.engine.dependence.recursion import Coefficients
from sktime_gas.engine.rows import Rows
from sktime_gas.tables.dependence import Dependence


def dependence_to_plain(dependence: Dependence) -> dict[str, Any]:
    """Return everything but the filter's state, which follows from the scores."""
    copula = dependence.copula
    plain: dict[str, Any] = {"scores": copula.scores.between(), "seed": copula.seed}
    if isinstance(copula, Elliptical):
        plain["estimate"] = copula.estimate._asdict() | {"coef": copula.estimate.coef._asdict()}
    return vars(dependence) | {"copula": plain}


def dependence_from_plain(saved: dict[str, Any]) -> Dependence:
    """Return what `dependence_to_plain` described."""
    plain = saved["copula"]
    copula: Elliptical | Empirical = Empirical(Rows(plain["scores"]), plain["seed"])
    if estimate := plain.get("estimate"):
        estimate = Estimate(**estimate | {"coef": Coefficients(**estimate["coef"])})
        copula = Elliptical(estimate, copula.scores, copula.seed)
    return Dependence(copula, **{name: saved[name] for name in saved if name != "copula"})
