"""The summary and the figures of a model of vectors."""

import numpy as np
import pandas as pd

from sktime_gas.engine.multivariate.fitted_vectors import FittedVectors
from sktime_gas.engine.multivariate.vector_model import PRECISION
from sktime_gas.reports import plots
from sktime_gas.reports.summary import Summary, estimates_table, fit_facts

_MOST_LINES = 10  # as many as there are colours


def summarise_vectors(fitted: FittedVectors, kind: str) -> Summary:
    """Return the summary of a model, with standard errors of this kind."""
    fit, model, covariance = fitted.fit, fitted.fit.model, fitted.covariance(kind)
    structure, spec = model.structure, model.spec

    def labels(*kinds: str) -> list[str]:
        slots = np.unique(structure.slots[structure.rows(*kinds)])
        return [structure.labels[slot] for slot in slots]

    dynamics = [(labels("A", *["beta"] * spec.joint), labels("B"))]
    table, notes = estimates_table(structure.shown, model.coef, covariance, dynamics)
    start = spec.initialization.replace("before", "unconditional")
    facts = {
        "Distribution": model.family.name,
        "Parts": str(len(model.design.parts)),
        "Score lags, AR lags": spec.equations[0].describe_lags(),
        "Scaling": f"{spec.scaling:g}",
        "Initialization": "estimated" if spec.fitted_starts else start,
        "Components": spec.describe_components(0),
        "Observations": str(fitted.n_obs),
        "Long gaps": str(len(spec.restarts) or ""),
        "Precision": f"{model.precision:.4g}" * bool(fit.free[structure.labels.index(PRECISION)]),
        "Estimated coefficients": f"{fit.n_free}, since those of the parts add up to 0",
    }
    facts = {name: text for name, text in facts.items() if text} | fit_facts(fitted, kind)
    tests = pd.DataFrame(columns=["test", "statistic", "p_value"])
    return Summary(facts, table, tests, [*fit.warnings, *notes], _folded=labels("season0"))


def part_lines(
    lines: pd.DataFrame,
    observed: pd.DataFrame | None,
    bands: pd.DataFrame | None = None,
    are_ranks: bool = False,
) -> "plots.Figure":
    """Draw a line for each of the parts that end strongest, with any observations and bands."""
    figure, [ax] = plots.mosaic_figure(4.5, [["parts"]])
    order = np.argsort(lines.to_numpy()[-1] * (1 if are_ranks else -1), kind="stable")[:_MOST_LINES]
    time, drawn = plots.time_axis(ax, lines.index), []
    if len(order := np.sort(order)) < lines.shape[1]:
        ax.set_title(f"The strongest {len(order)} of {lines.shape[1]} parts", loc="left", size=9)
    for number, k in enumerate(order):
        style = {"color": f"C{number}", "linewidth": 1.2, "marker": "_" * (len(lines) == 1)}
        drawn += ax.plot(time, lines.iloc[:, k].to_numpy(), **style)
        if observed is not None:
            style |= {"linewidth": 0.5 * (bands is not None), "marker": ".", "alpha": 0.5}
            ax.plot(
                plots.time_axis(ax, observed.index), observed.iloc[:, k].to_numpy(), ms=2.5, **style
            )
        if bands is not None:
            low, high = bands.to_numpy().T[2 * k : 2 * k + 2]
            ax.fill_between(time, low, high, color=f"C{number}", alpha=0.2)
    ax.yaxis.set_inverted(are_ranks)
    ax.set_ylabel("Probability" if bands is None else "Rank" if are_ranks else "y")
    plots.legend_of(figure, drawn, [str(lines.columns[k]) for k in order], 5)
    return figure
