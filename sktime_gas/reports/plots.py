"""The figures of one series. matplotlib is optional, so it is imported only when one is drawn."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from sktime_gas.calendars.seasons import cycle_name
from sktime_gas.engine.arrays import Array, Mask
from sktime_gas.engine.messages import check_levels
from sktime_gas.extras import import_extra
from sktime_gas.reports.diagnostics import autocorrelations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, BLACK, RED, GREY = "#2a6fb0", "#222222", "#c8402f", "#777777"
NAVY, ORANGE = "#123f6b", "#e08a00"
_FEW_COUNTS = 15  # a forecast within this range is drawn count by count


def _blank_figure(height: float) -> "Figure":
    """Return a figure of the usual width."""
    pyplot = import_extra("matplotlib.pyplot", "plot")
    return pyplot.figure(figsize=(9, height), layout="constrained")


def mosaic_figure(height: float, mosaic: list[Any], **options: Any) -> tuple["Figure", Any]:
    """Return a figure and its panels, laid out as by ``subplot_mosaic``."""
    figure = _blank_figure(height)
    axes = figure.subplot_mosaic(mosaic, **options)
    for ax in axes.values():
        ax.spines[["top", "right"]].set_visible(False)
    return figure, list(axes.values())


def time_axis(ax: Any, index: pd.Index) -> Any:
    """Return an index's labels as matplotlib wants them, and give the axis short date ticks."""
    from matplotlib import dates

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        index = index.tz_localize(None)
    return index.to_numpy()


def tint(strength: float) -> tuple[float, ...]:
    """Return a shade between white, at 0, and blue."""
    from matplotlib.colors import to_rgb

    return tuple(1 - strength * (1 - channel) for channel in to_rgb(BLUE))


def _name_axis(ax: Any, y: pd.Series) -> None:
    """Label the vertical axis with a series' name, as plain text."""
    ax.set_ylabel("y" if y.name in (0, None) else str(y.name), parse_math=False)


def _legend_above(figure: "Figure") -> None:
    """Put one legend for all panels on top."""
    figure.legend(loc="outside upper center", ncols=8, frameon=False, columnspacing=1.2)


def fan_levels(coverage: Any) -> tuple[list[float], list[float]]:
    """Return the widths and the quantile levels that `fan_chart` takes."""
    widths = sorted(check_levels(coverage, "coverage"), reverse=True)
    return widths, [0.5, *(0.5 + side * width / 2 for width in widths for side in (-1, 1))]


def fan_chart(
    history: pd.Series,
    fan: pd.DataFrame,
    widths: Sequence[float],
    outcomes: pd.Series | None,
    scenarios: pd.DataFrame | None,
    mean: Callable[[], Array],
    n_history: int | None,
) -> "Figure":
    """Draw a forecast. `fan` has the median, then each interval's two ends, widest first.

    For small counts and frequent zeros the median hardly moves, so `mean` is drawn too.
    """
    if isinstance(getattr(outcomes, "index", None), pd.MultiIndex):
        raise ValueError(
            "y_true must hold the one series that is drawn, indexed by time alone. "
            "Select that series, or add up the series of a total."
        )
    figure, [ax] = mosaic_figure(4, [["fan"]])
    ahead, values = time_axis(ax, fan.index), fan.to_numpy()
    few_counts = np.all(values == values.round()) and np.ptp(values) <= _FEW_COUNTS
    sparse = few_counts or np.any(values[:, 0] == 0)
    if n_history is None:
        n_history = max(2 * len(fan), 28) if few_counts else max(4 * len(fan), 50)
    history = history.tail(n_history)
    past = {"marker": ".", "linewidth": 0.4} if sparse else {"linewidth": 1}
    ax.plot(time_axis(ax, history.index), history.to_numpy(), color=BLACK, label="History", **past)
    for rank, width in enumerate(widths):
        depth = rank / max(len(widths) - 1, 1)
        low, high = values[:, 1 + 2 * rank], values[:, 2 + 2 * rank]
        style = {"color": tint(0.15 + 0.4 * depth), "label": f"{100 * width:g}%", "zorder": 1}
        if few_counts:  # a dot at each count that the interval holds
            counts = np.arange(low.min(), high.max() + 1)
            steps, held = np.nonzero((low[:, None] <= counts) & (counts <= high[:, None]))
            style["color"] = tint(0.3 + 0.5 * depth)
            ax.plot(ahead[steps], counts[held], "o", markersize=3 + 2 * depth, **style)
            ax.yaxis.get_major_locator().set_params(integer=True)
        elif len(ahead) == 1:
            ax.vlines(ahead, low, high, linewidth=8, **style)
        else:
            ax.fill_between(ahead, low, high, linewidth=0, **style)
    if scenarios is not None:
        lines = ax.plot(ahead, scenarios.to_numpy(), color=GREY, linewidth=0.5, alpha=0.5)
        lines[0].set_label("Scenarios")
    line = "-" if len(ahead) > 1 else "_"
    ax.plot(ahead, values[:, 0], "_" if few_counts else line, color=NAVY, label="Median")
    if sparse:
        ax.plot(ahead, mean(), line, color=ORANGE, label="Mean")
    if outcomes is not None:
        when = time_axis(ax, outcomes.index) if hasattr(outcomes, "to_numpy") else ahead
        mark = {"marker": "x", "markersize": 5} if sparse else {"marker": "."}
        ax.plot(when, np.asarray(outcomes, float), ls="", color=RED, label="Outcomes", **mark)
    _name_axis(ax, history)
    _legend_above(figure)
    return figure


def stacked_paths(
    paths: pd.DataFrame,
    title: str,
    bands: pd.DataFrame | None = None,
    observed: pd.DataFrame | None = None,
    periods: Mapping[str, float] | None = None,
) -> "Figure":
    """Draw each column in a panel of its own; one named in `periods` over its last cycle only.

    `observed` goes on top: y, then what the model expected of it, as the columns say.
    """
    above, periods = int(observed is not None), periods or {}
    rows = above + paths.shape[1]
    figure = _blank_figure(1.2 + 1.7 * rows)
    grid = figure.add_gridspec(rows, 1)
    timeline: list[Any] = []  # the panels that share the whole time axis

    def panel(row: int, in_time: bool) -> Any:
        ax = figure.add_subplot(grid[row], sharex=timeline[0] if in_time and timeline else None)
        ax.spines[["top", "right"]].set_visible(False)
        timeline.extend([ax] * in_time)
        return ax

    for row, (name, path) in enumerate(paths.items(), above):
        ax = panel(row, name not in periods)
        if name in periods:
            _draw_cycle(ax, path, periods[name])
        else:
            time = time_axis(ax, paths.index)
            if bands is not None:
                ax.fill_between(time, *bands[name].to_numpy().T, color=tint(0.35), linewidth=0)
            ax.plot(time, path.to_numpy(), color=NAVY, linewidth=0.9)
        ax.set_ylabel(str(name), parse_math=False)
    if observed is not None:
        _draw_observed(panel(0, True), observed)
    figure.suptitle(title, parse_math=False)
    figure.align_ylabels()
    return figure


def _draw_observed(ax: Any, observed: pd.DataFrame) -> None:
    time, y, expected = time_axis(ax, observed.index), observed.iloc[:, 0], observed.iloc[:, 1]
    size = float(np.clip(60 / np.sqrt(len(y)), 1, 5))
    ax.plot(time, y.to_numpy(), ".", color=GREY, markersize=size, label="Observed")
    ax.plot(time, expected.to_numpy(), color=NAVY, linewidth=0.7, label=expected.name)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    _name_axis(ax, y)


def _draw_cycle(ax: Any, season: pd.Series, period: float) -> None:
    """Draw the latest cycle, with ticks that name its hours, weekdays or months."""
    from matplotlib import dates

    cycle = season.tail(round(period))
    time, marker = time_axis(ax, cycle.index), "." if len(cycle) <= 60 else ""
    ax.plot(time, cycle.to_numpy(), color=NAVY, linewidth=0.9, marker=marker)
    ax.set_xlabel("latest cycle", color=GREY, loc="right", labelpad=1)
    ticks = {
        "daily": (dates.HourLocator(range(0, 24, 3)), "%H:%M"),
        "weekly": (dates.DayLocator(), "%a"),
        "monthly": (dates.DayLocator([1, 8, 15, 22]), "%d"),
        "yearly": (dates.MonthLocator(), "%b"),
    }
    if name := cycle_name(season.index, period):
        ax.xaxis.set_major_locator(ticks[name][0])
        ax.xaxis.set_major_formatter(dates.DateFormatter(ticks[name][1]))
    elif time.dtype.kind != "M":
        ax.xaxis.get_major_locator().set_params(integer=True)


def news_impact(responses: pd.DataFrame) -> "Figure":
    """Draw each parameter against the value of y that it follows, which is the index."""
    figure, axes = mosaic_figure(3.5, [list(range(responses.shape[1]))])
    name = responses.index.name
    for ax, (parameter, values) in zip(axes, responses.items(), strict=True):
        ax.plot(values.index, values.to_numpy(), color=NAVY, marker="." * (len(values) < 30))
        ax.set_xlabel(f"Next {'y' if name in (0, None) else name}", parse_math=False)
        ax.set_ylabel(f"{parameter} after it", parse_math=False)
    figure.suptitle("News impact")
    return figure


def violations(y: pd.Series, limits: Mapping[str, Array], hit: Mask, rate: float) -> "Figure":
    """Draw outcomes against their limits, above the running count of violations."""
    mosaic = [["top"], ["count"]]
    figure, (top, count) = mosaic_figure(5.5, mosaic, sharex=True, height_ratios=[5, 2])
    time, values = time_axis(top, y.index), y.to_numpy()
    top.plot(time, values, ".", color=GREY, markersize=2.5, label="Outcomes")
    for (name, limit), colour in zip(limits.items(), (NAVY, tint(0.5)), strict=False):
        top.plot(time, limit, color=colour, linewidth=0.9, label=name)
    label = f"Violations: {hit.sum()}, against {rate * len(hit):.1f} expected"
    top.plot(time[hit], values[hit], "o", color=RED, markersize=4, label=label)
    _name_axis(top, y)
    _legend_above(figure)
    n_rows = np.arange(1, len(hit) + 1)
    interval = stats.binom.interval(0.95, n_rows, rate)
    count.fill_between(time, *interval, color=tint(0.2), linewidth=0, label="95% range if right")
    count.step(time, hit.cumsum(), where="post", color=RED, linewidth=1)
    count.set_ylabel("Violations so far")
    count.yaxis.get_major_locator().set_params(integer=True)
    count.legend(loc="upper left", frameon=False)
    return figure


def scores_by_step(reports: Mapping[str, pd.DataFrame]) -> "Figure":
    """Draw each model's loss, beside the coverage of its intervals and their nominal levels."""
    figure, (loss, coverage) = mosaic_figure(4, [["loss", "coverage"]], sharex=True)
    lines = []
    for number, report in enumerate(reports.values()):
        style = {"color": f"C{number}", "marker": ".", "linewidth": 1.2}
        lines += loss.plot(report["crps"], **style)
        for name, shares in report.filter(like="coverage_").items():
            coverage.plot(100 * shares, **style)
            coverage.axhline(float(name.removeprefix("coverage_")), color=GREY, ls="--", lw=0.8)
    lines += loss.plot(report["crps"] / report["relative_to_naive"], ":", color=GREY)
    loss.set(title="Loss", xlabel="Step", ylabel="Mean CRPS", ylim=(0, None))
    coverage.set(title="Coverage, against the dashed levels", xlabel="Step", ylabel="%")
    loss.xaxis.get_major_locator().set_params(integer=True)
    legend_of(figure, lines, [*reports, "Seasonal naive"], 4)
    return figure


def legend_of(figure: "Figure", lines: list[Any], names: list[str], columns: int) -> None:
    """Put a legend on top, with the names as plain text even if they start with an underscore."""
    style = {"loc": "outside upper center", "ncols": columns, "frameon": False}
    legend = figure.legend(lines, ["-"] * len(lines), **style)  # type: ignore[call-overload]
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def diagnostics_chart(residuals: pd.Series) -> "Figure":
    """Draw quantile residuals over time, their distribution and their autocorrelations."""
    mosaic = [["path", "path"], ["pit", "normal"], ["levels", "squares"]]
    figure, (path, pit, normal, *correlograms) = mosaic_figure(8, mosaic)
    z = residuals.dropna().to_numpy()
    path.plot(time_axis(path, residuals.index), residuals.to_numpy(), color=BLUE, linewidth=0.7)
    path.axhline(0, color=GREY, linewidth=0.8)
    path.set_title("Quantile residuals")

    bins = int(np.clip(len(z) // 25, 5, 20))
    edges = np.linspace(0, 1, bins + 1)
    pit.hist(special.ndtr(z), edges, density=True, color=tint(0.6), edgecolor="white")
    for limit in stats.binom.interval(0.95, len(z), 1 / bins):
        pit.axhline(limit * bins / len(z), color=RED, linestyle="--", linewidth=0.8)
    pit.set(title="PIT, with 95% limits if uniform", ylabel="Density", xlim=(0, 1))

    normal.plot(*stats.probplot(z, fit=False), ".", color=BLUE, markersize=4)
    normal.axline((0, 0), slope=1, color=RED, linestyle="--", linewidth=0.8)
    normal.set(title="Normal plot", xlabel="Normal quantile", ylabel="Residual")

    lags = max(1, min(24, len(z) // 4))
    for ax, values, name in zip(correlograms, (z, z**2), ("residuals", "squares"), strict=True):
        if np.ptp(values) > 0:
            ax.bar(np.arange(1, lags + 1), autocorrelations(values, lags), 0.5, color=BLUE)
        ax.axhline(0, color=GREY, linewidth=0.8)
        for side in (-1, 1):
            ax.axhline(side * 1.96 / np.sqrt(len(z)), color=RED, linestyle="--", linewidth=0.8)
        ax.set(title=f"Autocorrelation of {name}", xlabel="Lag")
        ax.xaxis.get_major_locator().set_params(integer=True)
    return figure
