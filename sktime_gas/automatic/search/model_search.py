"""The fitter of `AutoGASForecaster`: cross-validation weighs the candidates."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.automatic.forecasting.ensemble import Ensemble
from sktime_gas.automatic.forecasting.special_days import Holidays
from sktime_gas.automatic.pool import Pool, is_same_frequency
from sktime_gas.automatic.pooling.new_series import (
    NO_VALUES_YET,
    cross_section,
    with_pooled_effects,
)
from sktime_gas.automatic.pooling.panel_regression import learn_effects
from sktime_gas.automatic.search.group_search import GroupSearch
from sktime_gas.automatic.search.results import Results
from sktime_gas.automatic.search.search_space import (
    Approach,
    default_approaches,
    monitored_scale,
    named_approaches,
)
from sktime_gas.automatic.series.data_types import DATA_TYPES, DataType, infer_data_type
from sktime_gas.automatic.series.groups import SearchData, SeriesGroup, Setting, setting_of
from sktime_gas.engine.distributions.base import is_circular
from sktime_gas.engine.messages import Attempt, attempt, check_name, warn
from sktime_gas.engine.model.arguments import find_family, periods_in
from sktime_gas.engine.model.parameters import as_list

_MOST_SERIES, _MOST_ROWS = 64, 20_000  # of a group, so that its arrays stay in the cache
_FEWEST_TO_SEARCH = 3  # times the series that are searched for a pool


class SearchPlan(NamedTuple):
    """All that series must share to be searched together."""

    setting: Setting
    approaches: tuple[Approach, ...]
    zeros: bool
    never_falls: bool
    monitored_scale: str | None
    pool: Pool | None


class ModelSearch:
    """Its arguments are those of `AutoGASForecaster`, with the holidays as days."""

    def __init__(
        self,
        sp: Any,
        distributions: Any,
        trends: Any,
        support: Any,
        combine: Any,
        verbose: Any,
        regressors: tuple[str, ...],
        holidays: Holidays | None = None,
        is_exchange: bool = False,
    ) -> None:
        check_name("support", support, ["auto", *DATA_TYPES])
        check_name("combine", combine, [True, False])
        check_name("verbose", verbose, range(4))
        self.periods = None if isinstance(sp, str) and sp == "auto" else sorted(periods_in(sp))
        self.support, self.combine, self.verbose = support, combine, verbose
        self.regressors, self.holidays = regressors, holidays
        self.closures = holidays.days if holidays and is_exchange else None
        named = [] if distributions is None else as_list(distributions, "distributions")
        self.families = list(map(find_family, named))
        for family in self.families:
            if is_circular(family) or family.parameters[-1].role == "known":
                raise ValueError(
                    f"The search takes no directions and no known quantities, so it cannot use "
                    f"{family.name}. Use GASForecaster({family.name!r})."
                )
        self.trends = None if trends is None else as_list(trends, "trends")
        for trend in self.trends or []:
            check_name("trend", trend, [None, "level", "damped", "linear"])
        if (distributions is not None and not self.families) or self.trends == []:
            raise ValueError("distributions and trends must each be None or name something to try.")

    def fit(self, batch: Sequence[SearchData]) -> list[Attempt]:
        """Choose each series' models, searching those with the same plan together."""
        results, alike = list[Attempt](), dict[SearchPlan, list[int]]()
        for_young, for_new = functools.cache(self._for_young), functools.cache(self._for_new)
        with np.errstate(all="ignore"):  # a candidate that overflows gets no weight
            for i, data in enumerate(batch):
                if data.pool and self.regressors and np.isnan(data.y).all():
                    results.append(for_new(data.pool))
                    continue
                results.append(planned := attempt(self._plan, data))
                if planned.error is None:
                    plan = planned.result[0]
                    if plan.pool and plan.pool.is_young(data.y):
                        plan = plan._replace(pool=for_young(plan.pool, plan.setting.horizon))
                    alike.setdefault(plan, []).append(i)
            for plan, members in alike.items():
                size = min(max(_MOST_ROWS // plan.setting.columns, 1), _MOST_SERIES)
                for chunk in (members[at : at + size] for at in range(0, len(members), size)):
                    data_types = [results[i].result[1] for i in chunk]
                    found = self._search(plan, [batch[i] for i in chunk], data_types)
                    for i, own in zip(chunk, found, strict=True):
                        results[i] = own._replace(messages=results[i].messages + own.messages)
        return results

    def learn_pool(self, sample: Sequence[SearchData], parent: Pool | None, size: int) -> Pool:
        """Return the pool of a sample of series, which adds to what a parent shows.

        Only a group of some `size` repays the time of searching some of its series twice.
        """
        with np.errstate(all="ignore"):
            pool = learn_effects(sample, self.periods, self.support, self.holidays, parent)
            if size < _FEWEST_TO_SEARCH * defaults.SEARCHED_SERIES:
                return replace(pool, estimates=parent.estimates) if parent else pool
            return self._searched(pool, [data._replace(pool=pool) for data in sample])

    def _searched(self, pool: Pool, sample: Sequence[SearchData]) -> Pool:
        """Return the pool with the estimates from searches of the first of these series."""
        alike, estimates = dict[SearchPlan, list[tuple[SearchData, DataType]]](), []
        for data in sample[: defaults.SEARCHED_SERIES]:
            if planned := attempt(self._plan, data).result:
                alike.setdefault(planned[0], []).append((data, planned[1]))
        for plan, pairs in alike.items():
            if found := attempt(self._results, plan, *zip(*pairs, strict=True)).result:
                estimates += [one for s in range(len(pairs)) for one in found.estimates(s)]
        return pool.with_estimates(estimates)

    def _for_young(self, pool: Pool, horizon: int | None) -> Pool:
        """Return the priors of a series that is too short for effects of its own.

        Its errors hold all that the pool's effects miss. So these priors come from mature series
        that are searched with no other effects.
        """
        search = ModelSearch(None, None, self.trends, self.support, self.combine, 0, ())
        sample = [SearchData(y, np.empty((len(y), 0)), None, horizon) for y in pool.adjusted]
        return replace(search._searched(pool, sample), is_for_young=True)

    def _for_new(self, pool: Pool) -> Attempt:
        """Return the models of a series with no values."""
        values, families = cross_section(pool)
        search = ModelSearch(None, families, [None], self.support, self.combine, 0, ())
        [(ensemble, error, _)] = search.fit([SearchData(values, np.empty((len(values), 0)))])
        ensemble = ensemble and with_pooled_effects(ensemble, pool, self.regressors, values)
        return Attempt(ensemble, error, [NO_VALUES_YET])

    def _plan(self, data: SearchData) -> tuple[SearchPlan, DataType]:
        if not len(observed := data.y[~np.isnan(data.y)]):
            raise ValueError("y has no observed value: every row is missing.")
        setting = setting_of(data, self.periods, self.holidays is not None)
        if self.holidays and not setting.takes_holidays:
            raise ValueError(
                "holidays needs an index of dates that are a week apart or closer. Give y such "
                "dates, or leave holidays out; the yearly season covers them in longer periods."
            )
        is_full = len(setting.used) == defaults.MOST_COLUMNS
        later = setting.used[-1] + 1 if is_full else data.X.shape[1]
        if len(left_out := np.flatnonzero(np.ptp(data.X[:, later:], axis=0))):
            warn(
                f"Only the first {defaults.MOST_COLUMNS} columns of X that vary are used, so those "
                f"from {self.regressors[later + left_out[0]]!r} on are left out. Give fewer."
            )
        if observed.min() == observed.max():
            warn("y is constant, so a model without dynamics is used, whose spread is a guess.")
        names_shares = any(family.support == "unit" for family in self.families)
        is_declared = (
            self.support == "auto" and names_shares and 0 < observed.min() < observed.max() < 1
        )
        data_type = infer_data_type(observed, "unit" if is_declared else self.support)
        if self.trends and not {"linear", "damped"} & {*self.trends}:  # nothing can keep rising
            data_type = data_type._replace(never_falls=False)
        if self.families:
            approaches = named_approaches(data.y, data_type, self.families)
        else:
            approaches = default_approaches(data.y, data_type, self.support != "auto")
        suits = data.pool and is_same_frequency(setting.row_days, data.pool.row_days)
        pool = data.pool if suits else None
        return SearchPlan(
            setting,
            approaches,
            data_type.zeros,
            data_type.never_falls,
            monitored_scale(data_type),
            pool,
        ), data_type

    def _search(
        self, plan: SearchPlan, series: list[SearchData], data_types: list[DataType]
    ) -> list[Attempt]:
        """Search a group. If one series spoils that, search each alone."""
        searched = attempt(self._results, plan, series, data_types)
        if searched.error is None:
            return [attempt(self._ensemble, searched.result, s) for s in range(len(series))]
        if len(series) == 1:
            return [searched]
        pairs = zip(series, data_types, strict=True)
        return [self._search(plan, [one], [data_type])[0] for one, data_type in pairs]

    def _results(
        self, plan: SearchPlan, series: list[SearchData], data_types: list[DataType]
    ) -> Results:
        group = SeriesGroup(plan.setting, series, self.holidays, plan.pool)
        search = GroupSearch(group, data_types, self.families, self.trends, self.combine)
        for approach in plan.approaches:
            search.add(approach)
        return Results(search, self.regressors)

    def _ensemble(self, results: Results, s: int) -> Ensemble:
        ensemble = results.ensemble(s)
        for number, row in enumerate(ensemble.candidates if self.verbose else (), 1):
            name = f"{row['distribution']}, {row['dynamics']}"
            result = row["note"] or f"loss {row['loss']:.4g}"
            print(f"Candidate {number} of {len(ensemble.candidates)}: {name} - {result}")
        if not any(member.fit.converged for member in ensemble.members):
            warn(
                "None of the chosen models converged, so the forecast is doubtful. See candidates_."
            )
        return ensemble
