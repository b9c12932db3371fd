"""Weighs the candidates' forecasts by pinball loss, and records how they were chosen."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.negative_binomial import ExposedCounts
from sktime_gas.engine.estimation.maximum_likelihood import Fit
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.forecasting.ensemble import Ensemble, Member
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import coefficients_of
from sktime_gas.engine.selection.combination import Combination, log_weights_from_losses, normalised
from sktime_gas.engine.selection.cross_validation import LEVELS, SearchData, pinball
from sktime_gas.engine.selection.data_types import DATA_TYPES, DataType, winsorized
from sktime_gas.engine.selection.tuning import Candidate

_AMOUNT_LEVELS = (np.arange(20) + 0.5) / 20  # these stand for the amounts beside a hurdle
_SUMMED_COUNTS = 40
# These forecasts differ in kind, so a gap in loss is seldom luck, and a wide one never.
_SHARPNESS, _CONVEXITY = 2.0, 2.0


class CandidateForecast(NamedTuple):
    """A combination or a single candidate, perhaps with a hurdle."""

    candidates: list[Candidate]
    combination: Combination | None = None
    hurdle: Candidate | None = None
    fit: Fit | None = None  # if the candidate was estimated
    log_prior: float = 0.0

    def loss(self, data: SearchData, data_type: DataType) -> float:
        """Return the pinball loss of its cross-validated forecasts."""
        levels = LEVELS if self.hurdle is None else _AMOUNT_LEVELS
        if self.combination:
            quantiles = self.combination.quantiles(levels)
        else:
            quantiles = _candidate_quantiles(self.candidates[0], levels)
        lower, upper = data_type.limits
        if data_type.integer_valued:
            quantiles = np.rint(quantiles)
            lower += lower == 0 and bool(self.hurdle)  # the hurdle alone makes zeros
        quantiles = np.clip(quantiles, lower, upper)
        if self.hurdle:
            quantiles = _with_zeros(quantiles, special.expit(self.hurdle.f[0])[..., None])
        loss = pinball(quantiles, data.outcomes, data.splits.weights_for(data.outcomes)[0])
        return float(loss) if loss < np.inf else 1e300


def _with_zeros(amounts: Array, probability: Array) -> Array:
    negative = probability * (amounts < 0).mean(axis=-1, keepdims=True)
    above = negative + 1 - probability < LEVELS
    level = np.where(above, LEVELS - 1 + probability, LEVELS) / np.maximum(probability, 1e-300)
    index = np.clip(level * len(_AMOUNT_LEVELS), 0, len(_AMOUNT_LEVELS) - 1).astype(np.int64)
    return np.where(above | (negative > LEVELS), np.take_along_axis(amounts, index, axis=-1), 0.0)


def _candidate_quantiles(candidate: Candidate, levels: Array) -> Array:
    family = candidate.model.spec.family
    params = candidate.model.spec.to_natural(candidate.f)[..., None]
    if isinstance(family, ExposedCounts):
        return _count_quantiles(params[0] * params[2], float(params[1].flat[0]), levels)
    return family.ppf(levels, *params) + np.zeros((*candidate.f.shape[1:], len(levels)))


def _count_quantiles(mean: Array, dispersion: float, levels: Array) -> Array:
    """Add up a negative binomial's first masses; beyond them use a gamma (Wilson-Hilferty)."""
    r, enough = 1 / dispersion, int(3 * mean.max() * (1 + dispersion)) + 5
    counts = np.arange(1, min(enough, _SUMMED_COUNTS))
    ratios = np.cumprod((counts - 1 + r) / counts * (mean / (mean + r)), axis=-1)
    zero = np.exp(-r * np.log1p(mean / r))
    below = zero * (1 + np.concatenate([0 * zero, ratios.cumsum(axis=-1)], axis=-1))
    exact = (below[..., None, :] < levels[:, None]).sum(axis=-1)
    ninth = (1 / mean + dispersion) / 9
    approximate = np.rint(mean * (1 - ninth + special.ndtri(levels) * np.sqrt(ninth)) ** 3)
    return np.where(exact > len(counts), np.maximum(approximate, exact), exact)


def naive_loss(data: SearchData, period: int) -> float:
    """Return the loss of repeating the value a period back, with its own errors as quantiles."""
    splits, y = data.splits, winsorized(data.y)
    sources = splits.rows - period * -(-splits.steps // period)
    latest = np.maximum.accumulate(np.where(np.isfinite(y), np.arange(len(y)), 0))
    errors = data.outcomes - y[latest[np.maximum(sources, 0)]]
    weights = splits.weights_for(errors)[0]
    known = np.maximum((weights > 0).sum(axis=0), 1)
    ordered = np.sort(np.where(weights > 0, np.abs(errors), np.nan), axis=0)
    index = (np.abs(2 * LEVELS - 1) * known[:, None]).astype(np.int64)
    quantiles = np.sign(LEVELS - 0.5) * np.take_along_axis(ordered.T, index, axis=1)
    return float(pinball(np.broadcast_to(quantiles, (*errors.shape, len(LEVELS))), errors, weights))


def build_ensemble(
    data: SearchData,
    data_type: DataType,
    forecasts: list[CandidateForecast],
    failures: list[tuple[str, str, ValueError]],
    combine: bool,
    regressors: tuple[str, ...],
) -> Ensemble:
    """Return the ensemble. A model with no weight stays as a fallback if it takes any value."""
    if not forecasts:
        raise failures[-1][2] if failures else ValueError("No model could filter y. Rescale it.")
    losses = np.array([forecast.loss(data, data_type) for forecast in forecasts])
    effective_size = data.splits.weights_for(data.outcomes)[1]
    log_weights = _SHARPNESS * log_weights_from_losses(losses, effective_size, _CONVEXITY)
    weights = normalised(log_weights + [forecast.log_prior for forecast in forecasts], combine)
    table, members, hurdle = _CandidateTable(data), list[Member](), None
    for forecast, loss, weight in zip(forecasts, losses.tolist(), weights.tolist(), strict=True):
        combination, marker = forecast.combination, 0 if forecast.hurdle else -1
        hurdle = hurdle or (forecast.hurdle if weight else None)
        table.filter(forecast.candidates)
        for i, candidate in enumerate(forecast.candidates):
            own, own_loss, share, calibration, fallback = weight, loss, weight, None, False
            if combination:
                own, own_loss = weight * float(combination.weights[i]), float(combination.losses[i])
                if forecast.hurdle:  # its part in the loss is the same for all the candidates
                    own_loss = own_loss * loss / combination.losses.min()
                calibrations, leader = combination.calibrations, combination.leader
                calibration = calibrations.get(i, calibrations[leader])
                share = weight if i == leader else 0.0
                fallback = i in calibrations and bool(weight or not forecast.hurdle)
            if table.add(candidate, own_loss, own, forecast.fit) and (own or fallback):
                fit, transform = forecast.fit or _as_fit(candidate), candidate.transform
                row = len(table.rows) - 1
                members.append(Member(fit, own, share, transform, marker, calibration, row))
    members.sort(key=lambda member: -member.weight)
    if hurdle:
        members = [m._replace(hurdle=len(members)) if m.hurdle == 0 else m for m in members]
        members.append(Member(_as_fit(hurdle), 0.0, 0.0, hurdle.transform))
    rows = table.rows + [
        {"distribution": name, "dynamics": dynamics, "weight": 0.0, "note": str(error)}
        for name, dynamics, error in failures
    ]
    summary = _search_summary(data, data_type, members, regressors)
    summary["loss"] = float(weights @ losses)
    limits, integer_valued = data_type.limits, data_type.integer_valued
    ensemble = Ensemble(tuple(members), tuple(rows), limits, integer_valued, summary)
    return ensemble.without(set()) if any(row["note"] for row in table.rows) else ensemble


def _as_fit(candidate: Candidate) -> Fit:
    """Hold all but the gains of the primary parameter, whose uncertainty can then be drawn."""
    model = candidate.model
    pairs = zip(coefficients_of(model.spec).all, model.coef.tolist(), strict=True)
    free = ("A", "kappa_level", "kappa_slope")
    fixed = {c.label: v for c, v in pairs if not (v and c.owner == 0 and c.kind in free)}
    return Fit(model, Options(fixed))


class _CandidateTable:
    """The rows of `candidates_`, with each candidate's likelihood of y over all the rows."""

    def __init__(self, data: SearchData) -> None:
        self._data, self.rows = data, list[dict[str, Any]]()
        self._logliks: dict[Model, float] = {}

    def filter(self, candidates: list[Candidate]) -> None:
        """Filter the whole series, with the candidates of each transform side by side."""
        y, X = self._data.y, self._data.X
        for transform in {candidate.transform for candidate in candidates}:
            models = [c.model for c in candidates if c.transform is transform]
            target, design = transform.target(y), transform.design(np.arange(len(y)), X)
            coefs = np.array([model.coef for model in models])
            logliks = models[0].filter_variants(coefs, target, design, slice(0))[0]
            logliks = logliks - np.nansum(transform.log_jacobian(target))
            self._logliks |= zip(models, logliks.tolist(), strict=True)

    def add(self, candidate: Candidate, loss: float, weight: float, fit: Fit | None) -> bool:
        """Add a row, and tell whether the candidate got through the whole series."""
        transform, spec, dynamics = candidate.transform, candidate.model.spec, candidate.dynamics
        loglik = self._logliks[candidate.model]
        row = {
            "distribution": candidate.name,
            "dynamics": dynamics.name,
            "weight": weight,
            "note": "",
        }
        self.rows.append(row)
        if loglik != loglik:
            row["note"] = "Its filter breaks down."
            return False
        cycles = transform.effects.patterns if transform.effects else ()
        row |= {
            "dynamics": dynamics.name + " + zeros" * transform.amounts,
            "trend": dynamics.trend or "none",
            "sp": tuple(cycle.period for cycle in cycles),
            "time_varying": tuple(spec.family.names[i] for i in spec.varying),
            "loglik": loglik,
            "n_coefficients": float(candidate.n_tuned),
            "aic": 2 * float(candidate.n_tuned) - 2 * loglik,
            "converged": fit is None or fit.converged,
            "loss": loss,
        }
        return True


def _search_summary(
    data: SearchData, data_type: DataType, members: list[Member], regressors: tuple[str, ...]
) -> dict[str, Any]:
    main = [
        m for m in members if m.weight > 0.1 or m is members[0] or m.transform.scale == "hurdle"
    ]
    effects = [m.transform.effects for m in main if m.transform.effects]
    columns = sorted({j for own in effects for spline in own.splines for j in spline.columns})
    period, splits = round(data.periods[0]) if data.periods else 1, data.splits
    return {
        "kind": data_type.name,
        "support": DATA_TYPES[data_type.name],
        "zeros": members[-1].transform.scale == "hurdle",
        "seasons": sorted({cycle.period for own in effects for cycle in own.patterns}),
        "seasons_tried": list(data.periods),
        "regressors": [regressors[j] for j in columns],
        "origins": len(splits.rows) * bool(splits.effective_size),
        "horizon": int(splits.steps[-1]),
        "naive_loss": naive_loss(data, period),
        "naive_period": period,
    }
