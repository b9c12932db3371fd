"""Turns a group's arrays into each series' ensemble, with a record of how it was chosen."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from sktime_gas.automatic.averages import latest_known
from sktime_gas.automatic.candidates.fitting import ZEROS, Candidates
from sktime_gas.automatic.forecasting.ensemble import Ensemble, Member, effects_kept
from sktime_gas.automatic.pool import SLOPE, SPREADS, WEIGHT, Coefficient
from sktime_gas.automatic.search.group_search import Component, GroupSearch
from sktime_gas.automatic.series.cross_validation import LEVEL_AXIS, pinball, weighted_sums
from sktime_gas.automatic.series.data_types import DATA_TYPES
from sktime_gas.automatic.series.groups import SeriesGroup
from sktime_gas.automatic.weights.combination import unit_quantiles
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.maximum_likelihood import Fit
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.model.specification import DYNAMIC_KINDS, Spec, coefficients_of


class Results:
    """The outcome of a search, from which `ensemble` takes one series."""

    def __init__(self, search: GroupSearch, regressors: tuple[str, ...]) -> None:
        if not search.components:
            raise search.failures[-1][1]
        self._search, self._regressors, group = search, regressors, search.group
        self._weights, self._losses = search.weigh()
        self._period = round(group.periods[0]) if group.periods else 1
        self._naive_losses = _naive_losses(group, self._period)

    def ensemble(self, s: int) -> Ensemble:
        """Return the ensemble. A model with no weight stays as a fallback if it takes any value."""
        search, rows, members = self._search, list[dict[str, Any]](), list[Member]()
        if not self._weights[s].any():
            raise ValueError("No model could filter y. Rescale it, or try other distributions.")
        forecasts = zip(self._weights[s].tolist(), self._losses[s].tolist(), strict=True)
        for component in search.components:
            for found, d, loss, member in self._parts(component, s, forecasts):
                if member:
                    fit, transform = _as_fit(found, s, d), found.model_class.transforms[s]
                    hurdle = 0 if component.has_hurdle else -1
                    weight, share, calibration = member
                    kept = Member(fit, weight, share, transform, hurdle, calibration, len(rows))
                    members.append(kept)
                rows.append(self._row(found, s, d, loss, member[0] if member else 0.0))
        members.sort(key=lambda member: -member.weight)
        if any(member.hurdle == 0 for member in members):
            members = [m._replace(hurdle=len(members)) if m.hurdle == 0 else m for m in members]
            hurdles, best, _ = search.hurdles
            number, d = divmod(int(best[s]), len(hurdles[0].dynamics))
            found = hurdles[number]
            members.append(Member(_as_fit(found, s, d), 0.0, 0.0, found.model_class.transforms[s]))
        for name, error in search.failures:
            rows.append(
                {"distribution": name, "dynamics": "any", "weight": 0.0, "note": f"{error}"}
            )
        own, summary = search.data_types[s], self._summary(s, members)
        monitor = search.group.monitors[s] if search.group.monitors else None
        rules = own.limits, own.integer_valued, summary, own.never_falls
        data = search.group.series[s]
        return Ensemble(tuple(members), tuple(rows), *rules, monitor, data.persistence, data.launch)

    def _parts(
        self, component: Component, s: int, forecasts: Iterator[tuple[float, float]]
    ) -> Iterator[tuple[Candidates, int, float, Any]]:
        """Yield each candidate, its loss, and a member's weight, share and calibration."""
        each = [(found, d) for found in component.candidates for d in range(len(found.dynamics))]
        if (combination := component.combination) is None:
            for (found, d), (weight, loss) in zip(each, forecasts, strict=False):
                yield found, d, loss, weight and (weight, weight, None)
            return
        weight, loss = next(forecasts)
        losses, leader = combination.losses[s], combination.drawers[combination.leader[s]]
        if component.has_hurdle:  # its part in the loss is the same for all the candidates
            losses = losses * (loss / losses.min() if losses.min() else 1.0)
        drawers = {int(leader.candidate[s]): leader} if weight else {}
        first = combination.drawers[0]
        takes_any_value = first.model_class.transforms[s].support == "real"
        if takes_any_value and (weight or not component.has_hurdle):
            drawers.setdefault(int(first.candidate[s]), first)
        weights = (weight * combination.weights[s]).tolist()
        for i, ((found, d), own, own_loss) in enumerate(
            zip(each, weights, losses.tolist(), strict=True)
        ):
            member = None
            if own or i in drawers:
                by_step = combination.step_weights[s, i] + (not own)  # a fallback may have to serve
                drawer = drawers.get(i, leader)
                calibration = drawer.calibrations.of(s, by_step, drawer.skew)
                member = own, weight if i == leader.candidate[s] else 0.0, calibration
            yield found, d, own_loss, member

    def _row(self, found: Candidates, s: int, d: int, loss: float, weight: float) -> dict[str, Any]:
        model_class, spec, dynamics = found.model_class, found.spec, found.dynamics[d]
        transform = model_class.transforms[s]
        loglik = float(found.loglik[s, d])
        count = float(found.n_coefficients[s, d])
        name = dynamics.name + ZEROS * transform.amounts + model_class.without
        row: dict[str, Any] = {"distribution": model_class.name, "dynamics": name}
        row |= {"weight": weight, "note": found.notes[s, d]}
        if row["note"]:
            return row
        return row | {
            "trend": dynamics.trend or "none",
            "sp": transform.effects.periods,
            "time_varying": tuple(spec.family.names[i] for i in spec.varying),
            "loglik": loglik,
            "n_coefficients": count,
            "aic": 2 * count - 2 * loglik,
            "converged": bool(found.converged[s, d]),
            "loss": loss,
        }

    def _summary(self, s: int, members: list[Member]) -> dict[str, Any]:
        group, data_type = self._search.group, self._search.data_types[s]
        kept = effects_kept(members, self._regressors)
        chosen = self._weights[s] > 0
        return {
            "kind": data_type.name,
            "support": DATA_TYPES[data_type.name],
            "zeros": members[-1].transform.scale == "hurdle",
            "ceiling": data_type.ceiling,
            "seasons": kept["seasons"],
            "seasons_tried": group.periods,
            "regressors": kept["regressors"],
            "holidays": None if group.holidays is None else kept["holidays"],
            "origins": len(group.splits.origins) * bool(group.splits.n_errors),
            "horizon": int(group.splits.steps[-1]),
            "loss": float((self._weights[s, chosen] * self._losses[s, chosen]).sum()),
            "naive_loss": float(self._naive_losses[s]),
            "naive_period": self._period,
            "borrowed": self._borrowed(s, members),
        }

    def estimates(self, s: int) -> Iterator[tuple[Coefficient, float]]:
        """Yield what a pool learns from a series: weights, slopes, gains and long-run spreads."""
        for candidates, combination, *_ in self._search.components:
            each = [(own, d) for own in candidates for d in range(len(own.dynamics))]
            for i, (found, d) in enumerate(each):
                name, model = (found.model_class.name, found.dynamics[d].name), found.model(s, d)
                table = coefficients_of(model.spec)
                values = dict(zip(table.labels, model.coef.tolist(), strict=True))
                values[WEIGHT] = float(combination.weights[s, i]) if combination else 1.0
                if "B1[sigma2]" in values:
                    values["omega[sigma2]"] /= 1 - values["B1[sigma2]"]
                # A candidate without weight says little about the gains of those that have some.
                gains = [c.label for c in table.all if c.kind in DYNAMIC_KINDS and values[WEIGHT]]
                for label in (WEIGHT, SLOPE, *SPREADS, *gains):
                    if label in values and not found.notes[s, d]:
                        yield (*name, label), values[label]

    def _borrowed(self, s: int, members: list[Member]) -> dict[str, Any] | None:
        """Return the pool's size, its effects' loadings, and whether it gave other priors."""
        group = self._search.group
        if group.pool is None:
            return None
        classes = [found.model_class for c in self._search.components for found in c.candidates]
        by_transform = {own.transforms[s]: own.loadings[s] for own in classes}
        loadings: dict[str, float] = {}
        for member in (m for m in reversed(members) if m.weight):  # the heaviest last
            loadings |= by_transform[member.transform]
        return {
            "series": group.pool.n_series,
            "loadings": loadings,
            "young": group.pool.is_for_young,
        }


def _as_fit(found: Candidates, s: int, d: int) -> Fit:
    """Hold all but the gains of the primary parameter, whose uncertainty can then be drawn."""
    model, group = found.model(s, d), found.model_class.group
    if len(model.spec.varying) > 1:  # the error after a long gap must not move the spread
        spec = _with_long_gap(model.spec, int(group.long_gaps[s]))
        model = replace(model, spec=spec.with_restarts(group.series[s].y))
    fixed = dict(zip(coefficients_of(model.spec).labels, model.coef.tolist(), strict=True))
    for label in _gains(model.spec):
        if fixed[label]:
            del fixed[label]
    return Fit(model, Options(fixed), bool(found.converged[s, d]))


@lru_cache(maxsize=256)
def _with_long_gap(spec: Spec, long_gap: int) -> Spec:
    return replace(spec, long_gap=long_gap)


@lru_cache(maxsize=256)
def _gains(spec: Spec) -> list[str]:
    kinds = ("A", "kappa_level", "kappa_slope") if spec.largest_lag == 1 else ()
    own = (c for c in coefficients_of(spec).all if c.owner == spec.primary)
    return [c.label for c in own if c.kind in kinds]


def _naive_losses(group: SeriesGroup, period: int) -> Array:
    """Return the loss of repeating the value a period back, with widths from its own errors."""
    splits, y = group.splits, group.y
    sources = np.maximum(splits.columns - period * -(-splits.steps // period), 0)
    errors = group.outcomes - np.take_along_axis(y, latest_known(y), axis=1)[:, sources]
    weights = splits.weights_for(errors)[0]
    sizes = weighted_sums(np.abs(errors)[:, None], weights)
    sizes /= weights.sum(axis=1)[:, None] + 1e-300
    quantiles = sizes[:, :, None] * unit_quantiles(LEVEL_AXIS)
    return pinball(quantiles, errors, weights).sum(axis=2)[:, 0]
