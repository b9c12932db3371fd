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

_FINE = (np.arange(20) + 0.5) / 20  # the levels that stand for the amounts beside a gate
_SUMMED_COUNTS = 40
# Entrants differ in kind, so a gap between their losses is seldom luck, and a wide one never.
_SHARPER, _WARY = 2.0, 2.0


class CandidateForecast(NamedTuple):
    """A team or a single candidate, perhaps behind a gate."""

    candidates: list[Candidate]
    combination: Combination | None = None
    hurdle: Candidate | None = None
    fit: Fit | None = None  # if the candidate was estimated
    log_prior: float = 0.0

    def loss(self, data: SearchData, kind: DataType) -> float:
        """Return the pinball loss of its trial forecasts."""
        levels = LEVELS if self.hurdle is None else _FINE
        quantiles = (
            self.combination.quantiles(levels)
            if self.combination
            else _candidate_quantiles(self.candidates[0], levels)
        )
        if kind.integer_valued:
            quantiles = np.rint(quantiles)
        lower, upper = kind.limits
        quantiles = np.clip(
            quantiles, lower + (lower == 0 and kind.integer_valued and bool(self.hurdle)), upper
        )
        if self.hurdle:
            quantiles = _with_zeros(quantiles, special.expit(self.hurdle.f[0])[..., None])
        loss = pinball(quantiles, data.outcomes, data.splits.among(data.outcomes)[0])
        return float(loss) if loss < np.inf else 1e300


def _with_zeros(amounts: Array, chance: Array) -> Array:
    negative = chance * (amounts < 0).mean(axis=-1, keepdims=True)
    above = negative + 1 - chance < LEVELS
    level = np.where(above, LEVELS - 1 + chance, LEVELS) / np.maximum(chance, 1e-300)
    place = np.clip(level * len(_FINE), 0, len(_FINE) - 1).astype(np.int64)
    return np.where(above | (negative > LEVELS), np.take_along_axis(amounts, place, axis=-1), 0.0)


def _candidate_quantiles(candidate: Candidate, levels: Array) -> Array:
    family, params = (
        candidate.model.spec.family,
        candidate.model.spec.to_natural(candidate.f)[..., None],
    )
    if isinstance(family, ExposedCounts):
        return _count_quantiles(params[0] * params[2], float(params[1].flat[0]), levels)
    return family.ppf(levels, *params) + np.zeros((*candidate.f.shape[1:], len(levels)))


def _count_quantiles(mean: Array, dispersion: float, levels: Array) -> Array:
    """Add up a negative binomial's first masses, and beyond them take the gamma of like moments."""
    r, enough = 1 / dispersion, int(3 * mean.max() * (1 + dispersion)) + 5
    counts = np.arange(1, min(enough, _SUMMED_COUNTS))
    ratios = np.cumprod((counts - 1 + r) / counts * (mean / (mean + r)), axis=-1)
    zero = np.exp(-r * np.log1p(mean / r))
    below = zero * (1 + np.concatenate([0 * zero, ratios.cumsum(axis=-1)], axis=-1))
    exact = (below[..., None, :] < levels[:, None]).sum(axis=-1)
    ninth = (1 / mean + dispersion) / 9
    rough = np.rint(mean * (1 - ninth + special.ndtri(levels) * np.sqrt(ninth)) ** 3)
    return np.where(exact > len(counts), np.maximum(rough, exact), exact)


def naive_loss(data: SearchData, period: int) -> float:
    """Return the loss of repeating the value a period back, with its own errors as quantiles."""
    splits, y = data.splits, winsorized(data.y)
    sources = splits.rows - period * -(-splits.course.steps // period)
    latest = np.maximum.accumulate(np.where(np.isfinite(y), np.arange(len(y)), 0))
    errors = data.outcomes - y[latest[np.maximum(sources, 0)]]
    weights = splits.among(errors)[0]
    known = np.maximum((weights > 0).sum(axis=0), 1)
    ordered = np.sort(np.where(weights > 0, np.abs(errors), np.nan), axis=0)
    place = (np.abs(2 * LEVELS - 1) * known[:, None]).astype(np.int64)
    quantiles = np.sign(LEVELS - 0.5) * np.take_along_axis(ordered.T, place, axis=1)
    return float(pinball(np.broadcast_to(quantiles, (*errors.shape, len(LEVELS))), errors, weights))


def build_ensemble(
    data: SearchData,
    kind: DataType,
    forecasts: list[CandidateForecast],
    failures: list[tuple[str, str, ValueError]],
    combine: bool,
    regressors: tuple[str, ...],
) -> Ensemble:
    """Return the ensemble. A model with no weight stays as a reserve if it takes any value."""
    if not forecasts:
        raise failures[-1][2] if failures else ValueError("No model could filter y. Rescale it.")
    losses = np.array([forecast.loss(data, kind) for forecast in forecasts])
    effective_size = data.splits.among(data.outcomes)[1]
    weights = normalised(
        _SHARPER * log_weights_from_losses(losses, effective_size, _WARY)
        + [e.log_prior for e in forecasts],
        combine,
    )
    record, members, hurdle = _CandidateTable(data), list[Member](), None
    for forecast, loss, weight in zip(forecasts, losses.tolist(), weights.tolist(), strict=True):
        combination, has_hurdle = forecast.combination, 0 if forecast.hurdle else -1
        hurdle = hurdle or (forecast.hurdle if weight else None)
        record.filter(forecast.candidates)
        for i, candidate in enumerate(forecast.candidates):
            own = weight * (float(combination.weights[i]) if combination else 1.0)
            own_loss = float(combination.losses[i]) if combination else loss
            if (
                combination and forecast.hurdle
            ):  # its part in the loss is the same for all of the team
                own_loss = own_loss * loss / combination.losses.min()
            usable = record.add(candidate, own_loss, own, forecast.fit)
            calibration = combination and combination.calibrations.get(
                i, combination.calibrations[combination.leader]
            )
            reserve = (
                combination and i in combination.calibrations and (weight or not forecast.hurdle)
            )
            if usable and (own or reserve):
                share = weight if not combination or i == combination.leader else 0.0
                fit = forecast.fit or _as_fit(candidate)
                members.append(
                    Member(
                        fit,
                        own,
                        share,
                        candidate.transform,
                        has_hurdle,
                        calibration,
                        len(record.rows) - 1,
                    )
                )
    members.sort(key=lambda member: -member.weight)
    if hurdle:
        members = [m._replace(hurdle=len(members)) if m.hurdle == 0 else m for m in members]
        members.append(Member(_as_fit(hurdle), 0.0, 0.0, hurdle.transform))
    rows = record.rows + [
        {"distribution": name, "dynamics": shape, "weight": 0.0, "note": str(error)}
        for name, shape, error in failures
    ]
    search_summary = _search_summary(data, kind, members, regressors) | {
        "loss": float(weights @ losses)
    }
    ensemble = Ensemble(
        tuple(members), tuple(rows), kind.limits, kind.integer_valued, search_summary
    )
    return ensemble.without(set()) if any(row["note"] for row in record.rows) else ensemble


def _as_fit(candidate: Candidate) -> Fit:
    """Hold all but the gains of the leading parameter, whose uncertainty can then be drawn."""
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
        """Filter the whole series, with the candidates of each view side by side."""
        y, X = self._data.y, self._data.X
        for transform in {candidate.transform for candidate in candidates}:
            models = [
                candidate.model for candidate in candidates if candidate.transform is transform
            ]
            target, design = transform.target(y), transform.design(np.arange(len(y)), X)
            coefs = np.array([model.coef for model in models])
            logliks = models[0].filter_variants(coefs, target, design, slice(0))[0]
            self._logliks |= zip(
                models,
                (logliks - np.nansum(transform.log_jacobian(target))).tolist(),
                strict=True,
            )

    def add(self, candidate: Candidate, loss: float, weight: float, fit: Fit | None) -> bool:
        """Add a row, and tell whether the candidate got through the whole series."""
        transform, spec, loglik = (
            candidate.transform,
            candidate.model.spec,
            self._logliks[candidate.model],
        )
        row = {
            "distribution": candidate.name,
            "dynamics": candidate.shape.name,
            "weight": weight,
            "note": "",
        }
        self.rows.append(row)
        if loglik != loglik:
            row["note"] = "Its filter breaks down."
            return False
        row |= {
            "dynamics": candidate.shape.name + " + zeros" * transform.amounts,
            "trend": candidate.shape.trend or "none",
            "sp": tuple(cycle.period for cycle in transform.effects.cycles)
            if transform.effects
            else (),
            "time_varying": tuple(spec.family.names[i] for i in spec.varying),
            "loglik": loglik,
            "n_coefficients": float(candidate.n_tuned),
            "aic": 2 * float(candidate.n_tuned) - 2 * loglik,
            "converged": fit is None or fit.converged,
            "loss": loss,
        }
        return True


def _search_summary(
    data: SearchData, kind: DataType, members: list[Member], regressors: tuple[str, ...]
) -> dict[str, Any]:
    transforms = [
        m.transform
        for m in members
        if m.weight > 0.1 or m is members[0] or m.transform.scale == "hurdle"
    ]
    effects = [transform.effects for transform in transforms if transform.effects]
    columns = sorted({j for own in effects for spline in own.splines for j in spline.columns})
    period, splits = round(data.periods[0]) if data.periods else 1, data.splits
    return {
        "kind": kind.name,
        "support": DATA_TYPES[kind.name],
        "zeros": members[-1].transform.scale == "hurdle",
        "seasons": sorted({cycle.period for own in effects for cycle in own.cycles}),
        "seasons_tried": list(data.periods),
        "regressors": [regressors[j] for j in columns],
        "origins": len(splits.rows) * bool(splits.effective_size),
        "horizon": int(splits.course.steps[-1]),
        "naive_loss": naive_loss(data, period),
        "naive_period": period,
    }
