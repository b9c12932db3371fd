"""The model class of any family, such as one that the user names."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sktime_gas.automatic.candidates.dynamics import Dynamics, scale_priors
from sktime_gas.automatic.candidates.fitting import Candidates
from sktime_gas.automatic.candidates.model_classes import TrendModel, labelled
from sktime_gas.automatic.forecasting.transforms import OFFSETS, Transform
from sktime_gas.automatic.penalised import Prior
from sktime_gas.automatic.series.groups import SeriesGroup
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.base import Distribution, has_location, scale_index, support_of
from sktime_gas.engine.distributions.exposure import has_information
from sktime_gas.engine.estimation.pilot import pseudo_observations
from sktime_gas.engine.estimation.samples import sample_of, scales_at
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.simulation import Origin, Paths
from sktime_gas.engine.model.specification import Spec, coefficients_of

_VAGUE = 10.0  # large moves of a parameter, as the sd of its prior
_TEST_PATHS, _TEST_STEPS, _EXPLOSION = 200, 24, 1e3


def _structure(family: Distribution, leverage: bool) -> Spec:
    levels = [p.name for p in family.parameters if p.role == "level"]
    varying = ["scale" if "scale" in family.names else (levels or family.names)[0]]
    # Only the t's bounded score makes a moving spread safe from outliers.
    if "nu" in family.names and family.name != "ged" and scale_index(family) is not None:
        varying += ["sigma2"]
    # In standard units, one large count among zeros cannot move a log link far.
    scaling = has_information(family) * (0.5 if support_of(family).closed else 1.0)
    options: dict[str, Any] = {"fisher": "diagonal", "trend": "damped", "enforce_stability": True}
    return specify(family, 1, 1, scaling, varying, leverage=leverage, regressors=OFFSETS, **options)


class FamilyModel(TrendModel):
    """A family whose first level follows the dynamics. Its other parameters have vague priors."""

    def __init__(
        self,
        group: SeriesGroup,
        transforms: Sequence[Transform],
        without: str,
        family: Distribution,
    ) -> None:
        discrete = support_of(family).discrete
        super().__init__(group, transforms, without, group.whole_numbers if discrete else None)
        self.name, self.spec = family.name, _structure(family, family.name == "skew_t")
        self.first = 0  # volatility takes many rows to estimate
        self._samples = [sample_of(self.spec, y, y[:0]) for y in self.target]
        guesses, primary = np.array([sample.guess for sample in self._samples]), self.spec.primary
        self._scales = scales_at(self.spec, guesses, self._samples)
        signals = (pseudo_observations(self.spec, s.y, s.guess) for s in self._samples)
        pairs = zip(signals, self._samples, strict=True)
        self.signal = np.array([s.guess[primary] + 0 * s.y if z is None else z for z, s in pairs])
        large_move = self._scales.move[:, primary]
        self.slope_unit = np.maximum(np.nanstd(self.signal, axis=1), large_move)[:, None]
        step = 1e-3 * self._scales.move * (np.arange(len(family.names)) == self.spec.primary)
        ends = (self.spec.to_natural((self._scales.centre + s * step).T) for s in (-1, 1))
        below, above = (family.mean(*params) for params in ends)
        slopes = (above - below) / (2 * step.sum(axis=1))
        robust = not support_of(family).closed
        self.estimate_effects(lambda _: (self.signal, 1.0), robust, slopes)
        if discrete:
            self.take_shifts_as_offsets()

    def priors(self, dynamics: Dynamics) -> dict[str, Prior]:
        spec, (centre, move, loading) = self.spec, self._scales
        names, primary = spec.family.names, spec.primary
        varies = np.array([np.ptp(sample.observed) > 0 for sample in self._samples])
        own = {"damping": Prior(1.0), "level0": Prior(0.0, _VAGUE * move[:, primary] * varies)}
        for stem, prior in dynamics.priors.items():
            unit = 1.0 if stem in ("B1", "damping") else loading[:, primary]
            own[stem] = Prior(*(unit * value for value in prior)) if prior.sd else prior
        priors = labelled(own, names[primary]) | {f"beta[{names[primary]},offset]": Prior(1.0)}
        for i in set(range(len(names))) - {primary}:
            limits = np.array([s.limits.get(names[i], (np.nan, np.nan)) for s in self._samples])
            ends = spec.links[i].forward(limits)
            ends = np.where(np.isfinite(ends), ends, [-np.inf, np.inf])
            sd = _VAGUE * move[:, i] * varies
            priors[f"omega[{names[i]}]"] = Prior(centre[:, i], sd, *ends.T)
        if len(spec.varying) > 1:
            priors |= scale_priors()
        if spec.leverage:
            priors["leverage1[sigma2]"] = Prior(0.0, priors["A1[sigma2]"].upper)
        return priors

    def pooled(self, dynamics: Dynamics, label: str, prior: Prior) -> Prior:
        """Leave the prior alone, since these coefficients depend on y's unit."""
        return prior

    def fit(self, dynamics: list[Dynamics]) -> Candidates:
        """Also allow for the error in the estimates, and rule out models whose paths explode."""
        found, table = super().fit(dynamics), coefficients_of(self.spec)
        if (i := scale_index(self.spec.family)) is not None and i != self.spec.primary:
            n, k = self.fold_counts[:, -1:], found.n_coefficients
            changes = np.zeros(found.coef.shape)  # by Akaike's final prediction error
            changes[..., table.of("omega", i)[0]] = np.log((n + k) / np.maximum(n - k, n / 2))
            found = replace(found, coef=self.moved(found.coef, changes))
        for s, d in zip(*np.nonzero(found.notes == ""), strict=True):
            rows = slice(max(-self.group.rows[s, 0], 0), None)
            if _explodes(found.model(s, d), self.target[s, rows], self.designs[s, -1, rows]):
                found.notes[s, d] = "Its simulated paths explode."
        return found


def _explodes(model: Model, y: Array, X: Array) -> bool:
    """Tell whether paths run off, as those driven by an unbounded score can."""
    if has_location(model.spec.family):
        return False
    try:
        primary, tape = model.spec.primary, model.filter(y, X)
    except ValueError:
        return True
    origin = Origin(model, model.coef[None], tape[None, -model.recursion.plan.pad :], len(X))
    future = np.tile(X[-1], (_TEST_STEPS, 1))
    paths = Paths(origin, _TEST_PATHS, _TEST_STEPS, [0], 1e300).run(future, np.arange(_TEST_STEPS))
    largest = np.abs(model.params(tape[-len(X) :])[primary]).max()
    runs_off = np.abs(paths.params[primary]).max() > _EXPLOSION * largest
    return bool(runs_off or np.isnan(paths.draws).any())
