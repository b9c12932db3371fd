"""The summary of an automatic forecaster's choices across a panel."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sktime_gas.engine.messages import listing
from sktime_gas.panel.fitted_panel import FittedPanel
from sktime_gas.reports.auto_summary import season_name
from sktime_gas.reports.page import Block, Page

_WORST = 5


@dataclass(repr=False, eq=False)
class PanelSummary(Page):
    """A panel's automatic fits, as text in a terminal and as HTML in a notebook.

    Attributes
    ----------
    facts : dict of str
        How many series have each kind of data, season and regressor, and how they were pooled.
    series : DataFrame
        Each series' ``observations``, ``kind``, ``seasons``, ``regressors`` and ``relative_loss``:
        its cross-validation loss over that of seasonal naive forecasts. The worst come first.
    """

    facts: dict[str, str]
    series: pd.DataFrame

    def _blocks(self) -> list[Block]:
        worst = self.series[["observations", "kind", "relative_loss"]].dropna()[:_WORST]
        table = worst.set_axis(["Observations", "Read as", "Loss over naive"], axis=1)
        table["Observations"] = table["Observations"].map("{:,}".format)
        table["Loss over naive"] = table["Loss over naive"].map("{:.2f}".format)
        title = "The series that did worst against seasonal naive forecasts:"
        return [self.facts, [title] if len(table) else [], table]


def summarise_panel(panel: FittedPanel, point: str) -> PanelSummary:
    """Count what the searches kept, and rank the series by their loss."""
    layout, sources, rows = panel.layout, panel.layout.regressor_sources(), []
    names: dict[float, str] = {}
    for series in panel.series.values():
        search = series.ensemble.search_summary
        for period in set(search.get("seasons", ())) - set(names):
            names[period] = season_name(series.calendar.labels(series.history), period)
        is_judged = search.get("origins") and 0 < search["naive_loss"] < np.inf
        rows.append(
            {
                "observations": int(np.isfinite(series.fitted.arrays()[0]).sum()),
                "kind": search.get("kind", "unknown"),
                "seasons": tuple(search.get("seasons", ())),
                "regressors": tuple(dict.fromkeys(map(sources.get, search.get("regressors", ())))),
                "relative_loss": search["loss"] / search["naive_loss"] if is_judged else np.nan,
            }
        )
    table = pd.DataFrame(rows, layout.series_index(panel.series))
    facts = {"Series": f"{len(table):,}"}
    if panel.failures:
        names_of_skipped = listing(map(layout.describe, panel.failures))
        facts["Skipped"] = f"{len(panel.failures):,}: {names_of_skipped}"
    facts["Read as"] = _counts(table["kind"])
    facts["Seasons kept"] = _counts(names[p] for own in table["seasons"] for p in own)
    if sources:
        facts["Regressors kept"] = _counts(name for own in table["regressors"] for name in own)
    searches = [series.ensemble.search_summary for series in panel.series.values()]
    if holidays := [s["holidays"] for s in searches if s.get("holidays") is not None]:
        facts["Holidays kept"] = f"in {sum(holidays):,}"
    facts["Pooling"], facts["Trial forecasts"] = _pooling(panel), _losses(table["relative_loss"])
    facts["Point forecast"] = f"the {point}, for every series"
    return PanelSummary(facts, table.sort_values("relative_loss", ascending=False, kind="stable"))


def _counts(names: Iterable[str]) -> str:
    return ", ".join(f"{name} in {n:,}" for name, n in Counter(names).most_common()) or "none"


def _pooling(panel: FittedPanel) -> str:
    if not panel.pools:
        return "none; each series was fitted alone"
    levels = " and ".join(str(panel.layout.index_names[i]) for i in panel.pools.levels)
    borrowed = (s.ensemble.search_summary.get("borrowed") for s in panel.series.values())
    count = sum(bool(own and own["loadings"]) for own in borrowed)
    where = f"within each {levels}" if levels else "over the whole panel"
    return f"{where}; {count:,} series took seasons or effects from others"


def _losses(relative: pd.Series) -> str:
    if not relative.count():
        return "none that can be compared with naive forecasts"
    return (
        f"the median series' pinball loss was {relative.median():.2f} times that of seasonal "
        f"naive forecasts, and {(relative < 1).sum():,} of {relative.count():,} did better than "
        "those. These trials also chose the models, so expect a little less on new rows."
    )
