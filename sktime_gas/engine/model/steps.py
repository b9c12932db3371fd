"""A model's traced formulas, its limits, and its compiled steps."""

from functools import lru_cache

from sktime_gas.engine.distributions.base import may_be_zero, range_of
from sktime_gas.engine.distributions.exposure import without_exposure
from sktime_gas.engine.jit.formulas import Formulas, StepSignature
from sktime_gas.engine.jit.limiter import LinkRange, StepLimits, can_overreact
from sktime_gas.engine.jit.step import Step, compile_step
from sktime_gas.engine.links import Logit
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.values import is_built_in


def step_of(spec: Spec, limits: StepLimits | None, lanes: int, drawing: bool) -> Step:
    """Compile or load the step of a model."""
    compiled = _remembered_step if _is_ours(spec) else compile_step
    return compiled(_formulas_of(spec), limits, lanes, drawing)


def limits_of(spec: Spec) -> StepLimits | None:
    """Return what keeps a model's parameters in proportion and in range, unless nothing does."""
    if not spec.limited:
        return StepLimits((), (), (), restarts=True) if spec.restarts else None
    formulas, links = _formulas_of(spec), spec.links
    moving = formulas.signature.moving
    damped = tuple(i for i in spec.varying if can_overreact(formulas, i))
    sizes = (i for i in spec.known if may_be_zero(spec.family, spec.parameters[i]))
    return StepLimits(
        ranges=tuple(
            (i, LinkRange.of(links[i], *range_of(spec.family, spec.parameters[i]))) for i in moving
        ),
        damped=damped,
        logits=tuple(i for i, link in enumerate(links) if isinstance(link, Logit)),
        restarts=bool(spec.restarts),
        sizes=tuple(sizes) if spec.scaling == 1 and spec.varying else (),
    )


@lru_cache(maxsize=512)
def _is_ours(spec: Spec) -> bool:
    """Tell whether the formulas may be kept. A user's may read constants that change."""
    return all(map(is_built_in, (without_exposure(spec.family), *spec.links)))


def _formulas_of(spec: Spec) -> Formulas:
    return (_remembered_formulas if _is_ours(spec) else _traced)(spec)


def _traced(spec: Spec) -> Formulas:
    moving = tuple(sorted({*spec.varying, *spec.exog_params}))
    diagonal = spec.fisher == "diagonal" or len(spec.block) < 2
    signature = StepSignature(
        moving,
        spec.varying,
        spec.block,
        spec.scaling,
        diagonal,
        spec.leverage,
        tuple(spec.known),
        spec.moving_betas,
    )
    return (_shared_formulas if _is_ours(spec) else Formulas)(spec.family, spec.links, signature)


_shared_formulas = lru_cache(maxsize=512)(Formulas)
_remembered_formulas = lru_cache(maxsize=512)(_traced)
_remembered_step = lru_cache(maxsize=2048)(compile_step)
