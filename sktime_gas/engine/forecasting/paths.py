"""Simulates future paths of a model, in blocks that each have their own random stream."""

import multiprocessing
import os
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Value
from sktime_gas.engine.distributions.traits import domain_of, is_valid
from sktime_gas.engine.kernels.paths import absorb, advance
from sktime_gas.engine.kernels.plan import COEF, LAG, ONES, PARAMS, SOURCE
from sktime_gas.engine.limits import MAX_STORED_VALUES, check_limit
from sktime_gas.engine.model.filter import Model

_BLOCK = 5000  # fixed, so that results do not depend on the number of threads
_WORTH_THREADS = 200_000  # simulated values; for fewer, waking a thread costs what it saves


class Origin(NamedTuple):
    """Where paths start: variants of one model, and the last rows of each one's tape."""

    model: Model
    coefs: Array  # one row for each variant
    tails: Array
    row: int


class Steps(NamedTuple):
    """Simulated steps, with one row a step and one column a path. Exploded paths are NaN."""

    params: list[Array]  # a parameter that all paths share has one column
    draws: Array


class Paths:
    """Paths of one model that can be carried forward a few steps at a time."""

    def __init__(self, origin: Origin, n_paths: int, seed: Sequence[int], reach: float) -> None:
        """Set up the paths. One that draws a value larger than `reach` counts as exploded."""
        self.origin, self.n_paths, self.reach = origin, n_paths, reach
        recursion, spec = origin.model.recursion, origin.model.spec
        plan = recursion.plan
        depth = np.ones(plan.width, dtype=np.int64)
        np.maximum.at(depth, plan.terms[:, SOURCE], plan.terms[:, LAG] + 1)
        self.first = np.concatenate([[0], np.cumsum(depth)])
        variants = len(origin.coefs)
        size = (self.first[-1] + len(plan.terms) * (variants > 1)) * n_paths
        check_limit("n_paths times the model's lags", size, MAX_STORED_VALUES, "Lower n_paths.")

        columns = np.repeat(np.arange(plan.width), depth)
        lags = (origin.row - np.arange(len(columns)) + self.first[columns]) % depth[columns]
        self.state = origin.tails[:, -np.maximum(lags, 1), columns].T
        self.state[self.first[ONES]] = 1.0
        extended = np.array([recursion.extend(coef) for coef in origin.coefs])
        self.weights = plan.factors[:, None] * extended[:, plan.terms[:, COEF]].T
        self.shared = [variants == 1 and i not in spec.varying for i in range(plan.k)]
        self._blocks = [
            _Block(self, start, min(start + _BLOCK, n_paths), [*seed, start])
            for start in range(0, n_paths, _BLOCK)
        ]

    def run(self, X: Array, keep: IntArray, with_params: bool = True) -> Steps:
        """Take one step for each row of X, and return those at the positions in `keep`."""
        widths = [1 if shared else self.n_paths for shared in self.shared if with_params]
        params = [np.empty((len(keep), width)) for width in widths]
        steps = Steps(params, np.empty((len(keep), self.n_paths)))
        places = dict(zip(keep.tolist(), range(len(keep)), strict=True))
        threads = (
            min(_threads(), len(self._blocks)) if len(X) * self.n_paths >= _WORTH_THREADS else 1
        )

        def work(share: int) -> None:
            with np.errstate(all="ignore"):
                for block in self._blocks[share::threads]:
                    block.run(X, places, steps)

        if threads == 1:
            work(0)
            return steps
        with ThreadPoolExecutor(threads - 1) as pool:  # made anew, so a fork inherits no pool
            others = pool.map(work, range(1, threads))
            work(0)
            list(others)
        return steps


def _threads() -> int:
    """Use the cores, unless this is already one of several workers."""
    worker = threading.current_thread() is not threading.main_thread()
    if worker or multiprocessing.parent_process() is not None:
        return 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    cores = numba.config.NUMBA_NUM_THREADS
    return max(1, min(cores, int(limit))) if limit.isdigit() else cores


class _Block:
    def __init__(self, paths: Paths, start: int, stop: int, seed: list[int]) -> None:
        self._model, self._row = paths.origin.model, paths.origin.row
        self._first, self._shared, self._reach = paths.first, paths.shared, paths.reach
        self._columns, self._size = slice(start, stop), stop - start
        self._rng = np.random.Generator(np.random.SFC64(seed))
        self._state = np.zeros((len(paths.state) + 1, self._size))
        variants = (
            np.arange(start, stop) % paths.state.shape[1] if paths.state.shape[1] > 1 else [0]
        )
        self._state[:-1] = paths.state[:, variants]
        self._weights = np.ascontiguousarray(paths.weights[:, variants])
        self._step, self._work = self._model.recursion.new_step(full=False)
        self._f = np.empty((self._model.recursion.plan.k, self._size))
        self._y: Array | None = None  # the last draws, whose shocks wait until a row needs them

    def run(self, X: Array, places: dict[int, int], steps: Steps) -> None:
        model, first, state, f = self._model, self._first, self._state, self._f
        recursion = model.recursion
        plan, regressors = recursion.plan, first[recursion.regressors]
        scratch, slots = np.empty(plan.k + plan.channels), np.empty(plan.channels, dtype=np.int64)
        for position, x in enumerate(X):
            t = self._row
            if self._y is not None:
                absorb(
                    plan, self._step, self._work, first, t - 1, f, self._y, state, scratch, slots
                )
            if len(x):
                state[regressors] = x[:, None]
            if t < plan.opening_rows and model.initial is not None:
                for i in recursion.preset:
                    ring = first[PARAMS + i : PARAMS + i + 2]
                    state[ring[0] + t % (ring[1] - ring[0])] = model.initial[t, i]
            advance(plan, self._weights, first, t, state, f)
            params = [
                link.inverse(row[0] if shared else row)
                for link, row, shared in zip(model.spec.links, f, self._shared, strict=True)
            ]
            y = self._y = self._draw(params)
            self._row += 1
            if (place := places.get(position)) is not None:
                steps.draws[place, self._columns] = y
                for kept, values, shared in zip(steps.params, params, self._shared, strict=False):
                    kept[place, 0 if shared else self._columns] = values

    def _draw(self, params: list[Value]) -> Array:
        family = self._model.spec.family
        valid = is_valid(family, *params)
        if valid.all():
            y = family.sample(self._rng, self._size, *params)
        else:
            y, alive = np.full(self._size, np.nan), np.broadcast_to(valid, self._size)
            if alive.any():
                living = (np.broadcast_to(value, self._size)[alive] for value in params)
                y[alive] = family.sample(self._rng, int(alive.sum()), *living)
        y = np.asarray(domain_of(family).pull_inside(y), dtype=float)
        y[np.abs(y) > self._reach] = np.nan
        return y
