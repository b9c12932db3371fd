"""The fitter of `AutoGASForecaster`: cross-validation weighs the candidates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sktime_gas.engine.estimation.samples import TrainingData
from sktime_gas.engine.forecasting.ensemble import Ensemble
from sktime_gas.engine.messages import Attempt, attempt, check_name, warn
from sktime_gas.engine.model.arguments import as_list, find_family, periods_in
from sktime_gas.engine.selection.candidates import CandidateSet
from sktime_gas.engine.selection.cross_validation import SearchData, rolling_origin_splits
from sktime_gas.engine.selection.data_types import DATA_TYPES, infer_data_type, winsorized
from sktime_gas.engine.selection.regression import MOST_COLUMNS
from sktime_gas.engine.selection.seasonality import find_periods
from sktime_gas.engine.selection.weighting import build_ensemble

_LEAST_CYCLES = 1.5


class ModelSearch:
    """Its arguments are those of `AutoGASForecaster`."""

    allows_missing_X = True

    def __init__(
        self,
        sp: Any,
        distributions: Any,
        trends: Any,
        support: Any,
        combine: Any,
        verbose: Any,
        regressors: tuple[str, ...],
    ) -> None:
        check_name("support", support, ["auto", *DATA_TYPES])
        check_name("combine", combine, [True, False])
        check_name("verbose", verbose, range(4))
        self.periods = None if isinstance(sp, str) and sp == "auto" else sorted(periods_in(sp))
        self.support, self.combine, self.verbose = support, combine, verbose
        self.regressors = regressors
        names = None if distributions is None else as_list(distributions)
        self.families = None if names is None else list(map(find_family, names))
        self.trends = None if trends is None else as_list(trends)
        for trend in self.trends or []:
            check_name("trend", trend, [None, "level", "damped", "linear"])
        if self.families == [] or self.trends == []:
            raise ValueError("distributions and trends must each be None or name something to try.")

    def fit(self, batch: Sequence[TrainingData]) -> list[Attempt]:
        """Choose each series' models."""
        with np.errstate(all="ignore"):  # a candidate that overflows gets no weight
            return [attempt(self._choose, training) for training in batch]

    def _choose(self, training: TrainingData) -> Ensemble:
        y, calendar_info = training.y, training.calendar_info
        if not len(observed := y[~np.isnan(y)]):
            raise ValueError("y has no observed value: every row is missing.")
        offered = self.periods if self.periods is not None else calendar_info.periods
        offered = find_periods(winsorized(y)) if offered is None else offered
        rows = len(y) - int(np.isfinite(y).argmax())
        periods = [period for period in sorted(offered) if rows >= _LEAST_CYCLES * period]
        splits = rolling_origin_splits(y, periods, calendar_info.horizon)
        data = SearchData(y, training.X, calendar_info, periods, splits)
        if len(varying := np.flatnonzero(np.ptp(training.X, axis=0) > 0)) > MOST_COLUMNS:
            warn(
                f"Only the first {MOST_COLUMNS} columns of X that vary are used, so those from "
                f"{self.regressors[varying[MOST_COLUMNS]]!r} on are left out. Give fewer columns."
            )
        data_type = infer_data_type(observed, self.support)
        candidate_set = CandidateSet(data, data_type, observed, self.trends, self.combine)
        if self.families is None:
            candidate_set.add_defaults(self.support != "auto")
        else:
            candidate_set.add_families(self.families)
        forecasts, failures = candidate_set.forecasts, candidate_set.failures
        ensemble = build_ensemble(
            data, data_type, forecasts, failures, self.combine, self.regressors
        )
        for number, row in enumerate(ensemble.candidates if self.verbose else (), 1):
            name = f"{row['distribution']}, {row['dynamics']}"
            result = row["note"] or f"loss {row['loss']:.4g}"
            print(f"Candidate {number} of {len(ensemble.candidates)}: {name} - {result}")
        if observed.min() == observed.max():
            warn("y is constant, so a model without dynamics is used, whose spread is a guess.")
        elif not any(member.fit.converged for member in ensemble.members):
            warn(
                "None of the chosen models converged, so the forecast is doubtful. See candidates_."
            )
        return ensemble
