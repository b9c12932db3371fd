"""What useless regressors cost AutoGASForecaster, on histories drawn from a corpus.

python -m benchmarks.regressors CORPUS
"""

import multiprocessing
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import corpus

ROWS, FAR = 4000, 10  # a quantile is far if it lies so many ranges outside its history


def columns(kind: str, rows: int, future: int, period: int, rng) -> np.ndarray:
    time, noise = np.arange(rows + future), rng.normal(size=(rows + future, 3))
    return np.column_stack(
        {
            "repeat a season": [time % period, time % period == 0],
            "repeat each other": [noise[:, 0], noise[:, 0], 2 * noise[:, 0] + 0.01 * noise[:, 1]],
            "start late": [time >= rows - 3, (time >= rows - 1) * noise[:, 0], time >= rows + 1],
            "wander": noise.cumsum(axis=0).T,
        }[kind]
    ).astype(float)


KINDS = ["repeat a season", "repeat each other", "start late", "wander"]


def costs(folder: Path, name: str) -> list[tuple[str, float, int, int]]:
    """Return each kind's log loss over that without X, its far quantiles, and the histories."""
    panel, rng = corpus.sample(folder, name, ROWS, 7), np.random.default_rng(0)
    period, horizon = corpus.source(folder, name).period, panel.outcomes.shape[1]
    history = panel.y["y"].groupby(level=0)
    plain = corpus.losses(panel, corpus.quantiles(panel._replace(X=None), pool=False)).mean()
    low, high = (np.asarray(end)[:, None, None] for end in (history.min(), history.max()))
    margin, results = FAR * np.maximum(high - low, np.maximum(np.abs(high), 1)), []
    for kind in KINDS:
        values = [columns(kind, rows, horizon, max(period, 2), rng) for rows in history.size()]
        X = pd.DataFrame(np.vstack(values), panel.index)
        found = corpus.quantiles(panel._replace(X=X), pool=False)
        far = ((found < low - margin) | (found > high + margin)).any(axis=(1, 2)).sum()
        results.append((kind, np.log(corpus.losses(panel, found).mean() / plain), far, len(found)))
    return results


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    with multiprocessing.Pool() as workers:
        each = workers.starmap(costs, [(folder, name) for name in corpus.names(folder)], 1)
    table = pd.DataFrame([row for own in each for row in own]).groupby(0, sort=False)
    summary = {"loss over that without X": np.exp(table[1].mean()), "far": table[2].sum()}
    print(pd.DataFrame(summary | {"histories": table[3].sum()}).rename_axis(None).round(4))
