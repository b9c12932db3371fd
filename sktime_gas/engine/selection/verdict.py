"""Weighs the entrants, and writes down the ensemble with a record of how it was chosen."""

from typing import Any

import numpy as np

from sktime_gas.engine.estimation.fit import Fit
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.forecasting.ensemble import Ensemble, Member
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.selection.contest import Entry
from sktime_gas.engine.selection.entrants import Entrant, naive_loss
from sktime_gas.engine.selection.evidence import History
from sktime_gas.engine.selection.kinds import KINDS, Kind
from sktime_gas.engine.selection.teams import normalised, softened

# Entrants differ in kind, so a gap between their losses is seldom luck, and a wide one never.
_SHARPER, _WARY = 2.0, 2.0


def decide(
    history: History,
    kind: Kind,
    entrants: list[Entrant],
    failures: list[tuple[str, str, ValueError]],
    combine: bool,
    regressors: tuple[str, ...],
) -> Ensemble:
    """Return the ensemble. A model with no weight stays as a reserve if it takes any value."""
    if not entrants:
        raise failures[-1][2] if failures else ValueError("No model could filter y. Rescale it.")
    losses = np.array([entrant.loss(history, kind) for entrant in entrants])
    worth = history.schedule.among(history.outcomes)[1]
    weights = normalised(
        _SHARPER * softened(losses, worth, _WARY) + [e.log_prior for e in entrants], combine
    )
    record, members, gate = _Record(history), list[Member](), None
    for entrant, loss, weight in zip(entrants, losses.tolist(), weights.tolist(), strict=True):
        team, gated = entrant.team, 0 if entrant.gate else -1
        gate = gate or (entrant.gate if weight else None)
        record.filter(entrant.entries)
        for i, entry in enumerate(entrant.entries):
            own = weight * (float(team.weights[i]) if team else 1.0)
            own_loss = float(team.losses[i]) if team else loss
            if team and entrant.gate:  # its part in the loss is the same for all of the team
                own_loss = own_loss * loss / team.losses.min()
            usable = record.add(entry, own_loss, own, entrant.fit)
            calibration = team and team.calibrations.get(i, team.calibrations[team.leader])
            reserve = team and i in team.calibrations and (weight or not entrant.gate)
            if usable and (own or reserve):
                share = weight if not team or i == team.leader else 0.0
                fit = entrant.fit or _as_fit(entry)
                members.append(
                    Member(fit, own, share, entry.view, gated, calibration, len(record.rows) - 1)
                )
    members.sort(key=lambda member: -member.weight)
    if gate:
        members = [m._replace(gate=len(members)) if m.gate == 0 else m for m in members]
        members.append(Member(_as_fit(gate), 0.0, 0.0, gate.view))
    rows = record.rows + [
        {"distribution": name, "dynamics": shape, "weight": 0.0, "note": str(error)}
        for name, shape, error in failures
    ]
    findings = _findings(history, kind, members, regressors) | {"loss": float(weights @ losses)}
    ensemble = Ensemble(tuple(members), tuple(rows), kind.limits, kind.whole, findings)
    return ensemble.without(set()) if any(row["note"] for row in record.rows) else ensemble


def _as_fit(entry: Entry) -> Fit:
    """Hold all but the gains of the leading parameter, whose uncertainty can then be drawn."""
    model = entry.model
    pairs = zip(coefficients_of(model.spec).all, model.coef.tolist(), strict=True)
    free = ("A", "kappa_level", "kappa_slope")
    fixed = {c.label: v for c, v in pairs if not (v and c.owner == 0 and c.kind in free)}
    return Fit(model, Options(fixed))


class _Record:
    """The rows of `candidates_`, with each candidate's likelihood of y over all the rows."""

    def __init__(self, history: History) -> None:
        self._history, self.rows = history, list[dict[str, Any]]()
        self._logliks: dict[Model, float] = {}

    def filter(self, entries: list[Entry]) -> None:
        """Filter the whole series, with the candidates of each view side by side."""
        y, X = self._history.y, self._history.X
        for view in {entry.view for entry in entries}:
            models = [entry.model for entry in entries if entry.view is view]
            target, design = view.target(y), view.design(np.arange(len(y)), X)
            coefs = np.array([model.coef for model in models])
            logliks = models[0].filter_variants(coefs, target, design, slice(0))[0]
            self._logliks |= zip(
                models, (logliks - np.nansum(view.link.log_slope(target))).tolist(), strict=True
            )

    def add(self, entry: Entry, loss: float, weight: float, fit: Fit | None) -> bool:
        """Add a row, and tell whether the candidate got through the whole series."""
        view, spec, loglik = entry.view, entry.model.spec, self._logliks[entry.model]
        row = {
            "distribution": entry.name,
            "dynamics": entry.shape.name,
            "weight": weight,
            "note": "",
        }
        self.rows.append(row)
        if loglik != loglik:
            row["note"] = "Its filter breaks down."
            return False
        row |= {
            "dynamics": entry.shape.name + " + zeros" * view.amounts,
            "trend": entry.shape.trend or "none",
            "sp": tuple(cycle.period for cycle in view.effects.cycles) if view.effects else (),
            "time_varying": tuple(spec.family.names[i] for i in spec.varying),
            "loglik": loglik,
            "n_coefficients": float(entry.n_tuned),
            "aic": 2 * float(entry.n_tuned) - 2 * loglik,
            "converged": fit is None or fit.converged,
            "loss": loss,
        }
        return True


def _findings(
    history: History, kind: Kind, members: list[Member], regressors: tuple[str, ...]
) -> dict[str, Any]:
    views = [m.view for m in members if m.weight > 0.1 or m is members[0] or m.view.scale == "gate"]
    effects = [view.effects for view in views if view.effects]
    columns = sorted({j for own in effects for curve in own.curves for j in curve.columns})
    period, schedule = round(history.periods[0]) if history.periods else 1, history.schedule
    return {
        "kind": kind.name,
        "support": KINDS[kind.name],
        "zeros": members[-1].view.scale == "gate",
        "seasons": sorted({cycle.period for own in effects for cycle in own.cycles}),
        "seasons_tried": list(history.periods),
        "regressors": [regressors[j] for j in columns],
        "origins": len(schedule.rows) * bool(schedule.worth),
        "horizon": int(schedule.course.steps[-1]),
        "naive_loss": naive_loss(history, period),
        "naive_period": period,
    }
