"""Vectors: accuracy on real shares, then speed. Usage: python benchmarks/multivariate.py CORPUS."""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import VOLATILITY, describe_machine, race, sp500_returns
from scipy import special

from sktime_gas import AutoGASForecaster, GASForecaster, MultivariateGASForecaster

# A file of the corpus, how many of its first series are the parts, its season, and the steps.
SETS = [
    ("aus_vehicle_sales", 3, 12, 12),
    ("aus_tobacco", 8, 4, 4),
    ("aus_mortality", 6, None, 8),
    ("spain_fuel", 5, 12, 12),
    ("nsw_offences", 21, 12, 12),
    ("tuna", 7, None, 8),
    ("chicago_l", 10, 7, 14),
    ("momo", 8, None, 8),
    ("nrw_infections", 4, None, 8),
]
LEVELS = list(np.arange(0.025, 1, 0.05))
CUTOFFS, MOST_ROWS = 8, 600


def shares_of(corpus, name, parts):
    table = pd.read_csv(Path(corpus) / f"{name}.csv.gz")
    table = table[table["id"].isin(table["id"].unique()[:parts])]
    amounts = table.pivot(index="date", columns="id", values="y").dropna()[-MOST_ROWS:]
    amounts = amounts.reset_index(drop=True).rename_axis(columns=None)
    return amounts.div(amounts.sum(axis=1), axis=0)


def crps(model, y, steps):
    """Return the mean over cutoffs, steps and parts, from 20 quantiles, in points of percent."""
    losses = []
    for cutoff in len(y) - steps * np.arange(1, CUTOFFS + 1):
        fitted = model.clone().set_params(n_paths=2000, random_state=0).fit(y[:cutoff])
        quantiles = fitted.predict_quantiles(steps, alpha=LEVELS).to_numpy()
        errors = y[cutoff : cutoff + steps].to_numpy()[..., None]
        errors = errors - quantiles.reshape(steps, -1, len(LEVELS))
        losses.append(2 * np.mean(errors * (LEVELS - 1.0 * (errors < 0))))
    return 100 * np.mean(losses)


def accuracy(corpus):
    print(f"{'CRPS':<20}parts  constant   default    season  separate automatic")
    for name, parts, sp, steps in SETS:
        models = [MultivariateGASForecaster("dirichlet", 0, 0), MultivariateGASForecaster()]
        models += [MultivariateGASForecaster(sp=sp), AutoGASForecaster(sp, pool=False)]
        y = shares_of(corpus, name, parts)
        models[-1].set_params(support="unit" if y.gt(0).all(axis=None) else "auto")
        losses = "".join(f"{crps(model, y, steps):10.3f}" for model in models)
        print(f"{name:<20}{y.shape[1]:5}{losses}", flush=True)


def drifting(family, rows, parts):
    rng = np.random.default_rng(0)
    strengths = rng.normal(0, 0.5, parts) + rng.normal(0, 0.03, (rows, parts)).cumsum(axis=0)
    if family == "plackett_luce":
        return pd.DataFrame(strengths + rng.gumbel(size=strengths.shape)).rank(
            axis=1, ascending=False
        )
    shares = np.array(
        [rng.dirichlet(20 * parts * row) for row in special.softmax(strengths, axis=1)]
    )
    return pd.DataFrame(shares if family == "dirichlet" else rng.multinomial(30 * parts, shares))


def speed():
    sizes = [(1000, 24), (4000, 24), (1000, 96), (1000, 500)]
    print(
        f"{'Fit over a t volatility fit of 1,000 rows':<44}",
        *(f"{r}x{p}".rjust(9) for r, p in sizes),
    )
    volatility = partial(GASForecaster(**VOLATILITY).fit, sp500_returns()[:1000])
    for family in ("dirichlet", "multinomial", "plackett_luce"):
        fits = [
            partial(MultivariateGASForecaster(family).fit, drifting(family, *size))
            for size in sizes
        ]
        unit, *times = race(volatility, *fits, seconds=0)
        print(f"{family:<44}", *(f"{seconds / unit:9.0f}" for seconds in times), flush=True)


if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore")
    speed()
    if len(sys.argv) > 1:
        accuracy(sys.argv[1])
