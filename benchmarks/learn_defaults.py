"""Learns the automatic search's priors and settings, and rewrites them in its defaults.py.

    python -m benchmarks.learn_defaults CORPUS [--steps 80] [--dry-run]

The method is Spall's simultaneous perturbation stochastic approximation (SPSA), on the log of the
pinball loss. Each step draws fresh cutoffs from every file of the corpus and from the competitions'
training parts, whose series are fitted alone, and a few pooled panels with young series. Each gets
its own perturbation. A weak pull toward the start keeps a value that hardly matters from drifting.
The result is the mean of the last half of the steps. Its widths are then scaled to their nominal
coverage, and it is compared with the start on other cutoffs.
"""

import argparse
import itertools
import multiprocessing
import re
from pathlib import Path

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from benchmarks import corpus
from sktime_gas.automatic import defaults

FILE = Path(defaults.__file__)
LEARNED = re.findall(r"^([A-Z_]+) = ", FILE.read_text().partition("# Set")[0], re.MULTILINE)
_BELOW_ONE = (
    "(?<!SMOOTH_LEVEL)(?<!ODDS)_GAIN|PERSISTENCE|DAMPING|SHARE|LOADING(?!_SD)|POWER|OLD|DESIGN|SKEW"
)
IS_SHARE = np.array([bool(re.search(_BELOW_ONE, name)) for name in LEARNED])
IS_FOR_POOLS = np.arange(len(LEARNED)) >= LEARNED.index("POOL_PRIOR_SIZE")
# A few settings act on the loss far more than the others, so they move less.
UNITS = np.array([0.1 if name == "WIDTH_FACTOR" else 1.0 for name in LEARNED])
PERTURBATION, RATE, PULL = 0.25, 5.0, 0.02
ROWS, PANEL_ROWS, PANELS = 2500, 15_000, 6
LARGEST_CHANGE = 0.25  # in one series' loss, over the mean, so that no disaster steers a step


def to_point(values: np.ndarray) -> np.ndarray:
    shares = special.logit(np.clip(values, 0.001, 0.99))
    return np.where(IS_SHARE, shares, np.log(values)) / UNITS


def to_values(point: np.ndarray) -> np.ndarray:
    return np.where(IS_SHARE, special.expit(point * UNITS), np.exp(point * UNITS))


def change_in_loss(folder: Path, name: str, seed: int, rows: int, pooled: bool, old, new) -> float:
    """Return the relative change in the loss from one point to another, on the same histories."""
    panel, losses = corpus.sample(folder, name, rows, seed, aligned=pooled), []
    if pooled:
        panel = corpus.with_young_series(panel, seed)[0]
    for point in (old, new):
        vars(defaults).update(zip(LEARNED, to_values(point).tolist(), strict=True))
        losses.append(corpus.losses(panel, corpus.quantiles(panel, n_paths=256, pool=pooled)))
    changes = (losses[1] - losses[0]) / (np.mean(losses) + 1e-300)
    return float(np.clip(changes, -LARGEST_CHANGE, LARGEST_CHANGE).mean())


def learn(workers, folder: Path, start: np.ndarray, steps: int) -> np.ndarray:
    # The competitions count twice, since they hold most of the short series.
    alone, rng = corpus.names(folder) + corpus.COMPETITIONS, np.random.default_rng(0)
    panels = corpus.names(folder, least_series=30)
    seeds, point, path = itertools.count(1000), start, []
    for step in range(steps):
        cases = [(name, PANEL_ROWS, True) for name in rng.choice(panels, PANELS).tolist()]
        cases += [(name, ROWS, False) for name in alone]
        signs = rng.choice([-1.0, 1.0], (len(cases), len(point)))
        signs[PANELS:, IS_FOR_POOLS] = 0.0
        jobs = [
            (folder, name, next(seeds), rows, pooled, point - move, point + move)
            for (name, rows, pooled), move in zip(cases, PERTURBATION * signs, strict=True)
        ]
        changes = np.array(workers.starmap(change_in_loss, jobs, chunksize=1))
        # A pool's settings are seen in few cases, so their steps are shorter.
        counts = np.sqrt(np.abs(signs).sum(axis=0) * len(cases))
        gradient = changes @ signs / (2 * PERTURBATION * counts)
        point = point - RATE * gradient - PULL * (point - start)
        path.append(point)
        print(f"step {step + 1} of {steps}", flush=True)
    return np.mean(path[steps // 2 :], axis=0)


def coverage(folder: Path, name: str, point: np.ndarray) -> float:
    """Return how often 80% intervals hold, among those whose ends are not whole numbers."""
    vars(defaults).update(zip(LEARNED, to_values(point).tolist(), strict=True))
    panel = corpus.sample(folder, name, 4 * ROWS, 2)
    found = corpus.quantiles(panel, n_paths=256, pool=False)
    low, high = found[..., 1], found[..., -2]
    judged = np.isfinite(panel.outcomes) & (low % 1 > 0)
    holds = (low <= panel.outcomes) & (panel.outcomes <= high)
    return float(holds[judged].mean()) if judged.mean() > 0.5 else np.nan


def calibrated(workers, folder: Path, point: np.ndarray) -> np.ndarray:
    """Scale the widths until the median file's 80% intervals hold 80%."""
    for _ in range(2):
        jobs = [(folder, name, point) for name in corpus.names(folder)]
        held = np.nanmedian(workers.starmap(coverage, jobs, chunksize=1))
        print(f"80% intervals hold {held:.3f}", flush=True)
        factor = special.logit(0.9) / special.logit((1 + held) / 2)  # as for logistic errors
        point = point + np.log(factor) / UNITS * (np.array(LEARNED) == "WIDTH_FACTOR")
    return point


def rewrite(values: np.ndarray) -> None:
    text = FILE.read_text()
    for name, value in zip(LEARNED, values, strict=True):
        text = re.sub(rf"^{name} = \S+", f"{name} = {float(f'{value:.3g}')}", text, flags=re.M)
    FILE.write_text(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--steps", type=int, default=80)
    parser.add_argument(
        "--dry-run", action="store_true", help="print the values, and keep the file"
    )
    arguments = parser.parse_args()
    start = to_point(np.array([getattr(defaults, name) for name in LEARNED]))
    with multiprocessing.Pool(initializer=threadpool_limits, initargs=(1,)) as workers:
        end = learn(workers, arguments.corpus, start, arguments.steps) if arguments.steps else start
        end = calibrated(workers, arguments.corpus, end)
        jobs = [
            (arguments.corpus, name, 1, 4 * ROWS, False, start, end)
            for name in corpus.names(arguments.corpus)
        ]
        changes = workers.starmap(change_in_loss, jobs, chunksize=1)
    for name, old, new in zip(LEARNED, to_values(start), to_values(end), strict=True):
        print(f"{name:24}{old:8.3g}{new:8.3g}")
    print(f"Loss on other cutoffs, over that at the start: {np.exp(np.mean(changes)):.4f}")
    if not arguments.dry_run:
        rewrite(to_values(end))


if __name__ == "__main__":
    main()
