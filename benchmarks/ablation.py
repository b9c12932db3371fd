"""Turns off each candidate and mechanism of the automatic search in turn, and reports its gain.

    python -m benchmarks.ablation CORPUS [PART ...]

A gain is the pinball loss without the part over that with it, less 1, as a geometric mean over the
corpus's files and the competitions' training parts. It is also given for the part's own kind of
data. Running totals, returns and panels with young series are made from the corpus's series, and
count only as a kind.
"""

import argparse
import contextlib
import multiprocessing
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import corpus
from sktime_gas.automatic import defaults
from sktime_gas.automatic.candidates import dynamics, model_classes
from sktime_gas.automatic.effects import bases, decomposition, regression
from sktime_gas.automatic.forecasting import shock_free
from sktime_gas.automatic.pooling import panel_regression
from sktime_gas.automatic.search import group_search, model_search, search_space
from sktime_gas.automatic.series import groups

ROWS = {
    "sub-daily": 60_000,
    "daily": 25_000,
    "panels": 15_000,
    "competitions": 30_000,
}  # of a file; others have 10_000
TOTALS = ["fluBYBW", "nrw_infections", "measlesDE", "salmNewport", "wikipedia"]
RETURNS = ["gafa_stock", "m4_daily_sample"]


def setting(**values):
    return lambda: patch.multiple(defaults, **values)


def replacing(owner, name, change):
    """Replace a function by `change`, which gets the original and then the arguments."""
    original = getattr(owner, name)
    return lambda: patch.object(owner, name, lambda *arguments: change(original, *arguments))


def without_dynamics(name, function="location_dynamics"):
    return replacing(group_search, function, lambda f, *a: [d for d in f(*a) if d.name != name])


def without_approach(is_it):
    return replacing(
        model_search, "default_approaches", lambda f, *a: (*(x for x in f(*a) if not is_it(x)),)
    )


def without_splines(is_it):
    def kept(original, *arguments):
        found = original(*arguments)
        return [one for one in found if not is_it(one.effect(0, np.zeros(one.terms.shape[2])))]

    return replacing(decomposition, "spline_bases", kept)


def as_property(owner, name, value):
    return lambda: patch.object(owner, name, property(lambda _: value))


def no_widening():
    stack = contextlib.ExitStack()
    for module in (groups, shock_free):
        stack.enter_context(patch.object(module, "widening", lambda *_: 1.0))
    return stack


def no_shocks(original, *arguments):
    return original(*arguments) | {"A1[sigma2]": dynamics.Prior(0.0)}


# Each part's own kind of data, whether it acts on any other, and what turns it off.
PARTS = {
    "stationary": ("counts", True, without_dynamics("stationary")),
    "smooth level": ("weekly", True, without_dynamics("smooth level")),
    "drift": ("yearly", True, without_dynamics("drift")),
    "smooth level + transient": ("daily", True, without_dynamics("smooth level + transient")),
    "damped": ("totals", False, without_dynamics("damped")),
    "long autoregression": ("sub-daily", True, setting(AUTOREGRESSION_ROWS=np.inf)),
    "log scale": ("monthly", True, replacing(search_space, "_possible", lambda f, *a: f(*a)[:1])),
    "asinh scale": ("sub-daily", True, replacing(search_space, "_has_spikes", lambda *_: False)),
    "negative binomial": ("counts", False, without_approach(lambda a: a.kind == "counts")),
    "hurdle": ("counts", False, without_approach(lambda a: a.amounts)),
    "moving hurdle": ("counts", False, without_dynamics("level", "binary_dynamics")),
    "skewed t with leverage": ("returns", False, without_approach(lambda a: a.kind == "returns")),
    "seasonal autoregression": (
        "monthly",
        True,
        as_property(groups.SeriesGroup, "short_seasons", ()),
    ),
    "moving volatility": ("daily", True, replacing(model_classes, "scale_priors", no_shocks)),
    "special days": ("daily", False, replacing(decomposition, "day_rules", lambda *_: [])),
    "monthly cycle": ("daily", False, setting(MONTH_EVIDENCE=1e9)),
    "long season apart": ("daily", True, as_property(groups.Setting, "long_cycles", ())),
    "cluster-robust penalties": (
        "monthly",
        True,
        replacing(regression, "design_effects", lambda f, *a: a[-1] ** 0),
    ),
    "recency of rows": ("monthly", True, setting(HALF_LIFE=1e9)),
    "curved effects": (
        "regressors",
        False,
        replacing(bases, "knot_levels", lambda f, *a: f(*a)[:0]),
    ),
    "effects by hour": ("regressors", False, lambda: patch.object(bases, "_HOURLY", np.inf)),
    "joint effect": ("regressors", False, without_splines(lambda s: s.index_weights is not None)),
    "lagged effects": ("regressors", False, without_splines(lambda s: s.lag)),
    "monitor": ("monthly", True, replacing(group_search, "monitored_scale", lambda *_: None)),
    "roughness": ("sub-daily", True, no_widening),
    "upper tail in logs": ("weekly", True, setting(LOG_SKEW=0.0)),
    "weights by step": ("daily", True, setting(STEP_BANDWIDTH=1e9)),
    "pooled effects": (
        "panels",
        False,
        replacing(panel_regression, "_validated_effects", lambda *_: ()),
    ),
    "pooled special days": (
        "panels",
        False,
        replacing(panel_regression, "_special_days", lambda *_: ()),
    ),
    "pooled gains and weights": (
        "competitions",
        False,
        lambda: patch.object(model_search, "_FEWEST_TO_SEARCH", np.inf),
    ),
    "young series' priors": ("panels", False, setting(YOUNG_ROWS=0)),
}


def cases(folder: Path) -> dict[tuple[str, str], set[str]]:
    """Return the kinds of data that each case belongs to, by its file and how that is changed."""
    index, found = pd.read_csv(folder / "index.csv", index_col="file"), {}
    by_frequency = {"Y": "yearly", "Q": "quarterly", "M": "monthly", "W": "weekly", "D": "daily"}
    for name in corpus.names(folder):
        series = corpus.source(folder, name).series
        kinds = {name.partition("_")[2]}
        if name in index.index:
            kinds = {by_frequency.get(index["frequency"][name], "sub-daily")}
        kinds |= {"regressors"} if series[0].shape[1] > 1 else set()
        small = np.mean([(one["y"] == 0).any() for one in series[:50]]) > 0.25
        found[name, ""] = kinds | ({"counts"} if small and "sub-daily" not in kinds else set())
    panels = [name for name in corpus.names(folder, 20) if name in index.index]
    changed = {"totals": TOTALS, "returns": RETURNS, "panels": panels}
    changed["competitions"] = corpus.COMPETITIONS
    for kind, names in changed.items():
        found |= {(name, kind): {kind} for name in names}
    return found


def loss(folder: Path, name: str, change: str, kinds: set[str], part: str | None) -> float:
    rows = max(ROWS.get(kind, 10_000) for kind in kinds) * (
        3 if kinds & {"regressors", "returns"} else 1
    )
    panel, scored = corpus.sample(folder, name, rows, 7, change == "panels", change), slice(None)
    if change == "panels":
        panel, scored = corpus.with_young_series(panel, 7)
    with PARTS[part][2]() if part else contextlib.nullcontext():
        found = corpus.quantiles(panel, n_paths=500, pool=change in ("panels", "competitions"))
    return float(corpus.losses(panel, found)[scored].mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("corpus", type=Path)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    arguments = parser.parse_args()
    kinds = cases(arguments.corpus)
    with multiprocessing.Pool(initializer=threadpool_limits, initargs=(1,)) as workers:

        def losses(chosen, part):
            jobs = [(arguments.corpus, *case, kinds[case], part) for case in chosen]
            return pd.Series(np.log(workers.starmap(loss, jobs, chunksize=1)), map(str, chosen))

        whole, plain = losses(list(kinds), None), [case for case in kinds if not case[1]]
        print("| Part | Overall | Its own kind of data |\n|---|---|---|")
        for part in arguments.parts:
            kind, is_general, _ = PARTS[part]
            own = [case for case in kinds if kind in kinds[case]]
            changes = losses(plain if is_general else own, part) - whole
            overall, at_home = (
                changes[list(map(str, some))].fillna(0).mean() for some in (plain, own)
            )
            print(
                f"| {part} | {np.expm1(overall):.2%} | {np.expm1(at_home):.1%}, {kind} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
