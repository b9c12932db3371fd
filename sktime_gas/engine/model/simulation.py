"""Simulates future paths of a model, which take the lanes of the recursion."""

import math
import multiprocessing
import os
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numba
import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import checked_sample, is_valid
from sktime_gas.engine.jit.lanes import WIDTH
from sktime_gas.engine.jit.recursion import PathBlocks, run_paths
from sktime_gas.engine.jit.step import EXPLOSION_LIMIT, Step, Y
from sktime_gas.engine.limits import MAX_STORED_VALUES, check_limit
from sktime_gas.engine.links import natural_parameters
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.workspace import fill_inputs, new_workspace

_ROWS_AT_ONCE = 512  # so that the tape stays in the cache
_WORTH_THREADS = 400_000  # simulated values; for fewer, waking a thread costs what it saves
_NOTHING = np.empty(0)


class Origin(NamedTuple):
    """Where paths start: variants of one model, and the last rows of each one's tape."""

    model: Model
    coefs: Array  # (variants, coefficients)
    tails: Array  # (variants, pad, width)
    row: int


class Steps(NamedTuple):
    """Simulated steps, with one row a step and one column a path. Exploded paths are NaN."""

    params: list[Array]  # a parameter that all paths share has one column
    draws: Array


class Paths:
    """Paths of one model that can be carried forward a few steps at a time."""

    def __init__(
        self, origin: Origin, n_paths: int, horizon: int, seed: Sequence[int], largest: float
    ) -> None:
        """Set up the paths. One that draws a value larger than `largest` counts as exploded."""
        self._model, self._n_paths, self._largest = origin.model, n_paths, largest
        self._row, self._end = origin.row, origin.row + horizon
        recursion, spec = origin.model.recursion, origin.model.spec
        self._blocks, variants = math.ceil(n_paths / WIDTH), len(origin.coefs)
        size = (len(recursion.carried) + len(recursion.plan.terms) * (variants > 1)) * n_paths
        check_limit("n_paths times the model's lags", size, MAX_STORED_VALUES, "Lower n_paths.")
        # Path p follows variant p % variants, so the blocks repeat after as many as that.
        lanes = np.arange(min(variants, self._blocks) * WIDTH).reshape(-1, WIDTH) % variants
        state = origin.tails.reshape(variants, -1)[:, recursion.carried].T
        self._state, self._weights = (
            np.ascontiguousarray(cells[:, lanes].swapaxes(0, 1))
            for cells in (state, recursion.weights(origin.coefs.T))
        )
        self._shared = [variants == 1 and i not in spec.varying for i in range(len(spec.links))]
        self._seed = np.random.SeedSequence(seed)
        first_key = self._seed.generate_state(1, np.uint64)[0]
        self._keys = (first_key + np.arange(self._blocks * WIDTH, dtype=np.uint64)).view(float)
        self._step = recursion.step(WIDTH, drawing=True)
        self._exploded = np.zeros(n_paths, dtype=bool)

    def run(self, X: Array, keep: IntArray, with_params: bool = True) -> Steps:
        """Take one step for each row of X, and return those at the positions in `keep`."""
        recursion, pieces = self._model.recursion, []
        columns = [Y, *recursion.parameter_columns * with_params]
        size = _ROWS_AT_ONCE if self._step.address else 1
        for start in range(0, len(X), size):
            rows, own = X[start : start + size], keep[(keep >= start) & (keep < start + size)]
            if self._step.address:
                pieces.append(self._advance(rows, own - start, columns, self._step))
            else:
                pieces.append(self._advance_in_numpy(rows, own - start, columns))
        draws, *cells = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
        if not with_params:
            return Steps([], draws)
        return Steps(self._params(cells, self._shared), draws.copy())

    def run_in_chunks(self, X: Array, chunks: list[IntArray], with_params: bool) -> Iterator[Steps]:
        """Yield each chunk of rising steps in turn. X has a row for every step from 1."""
        done = 0
        for steps in chunks:
            yield self.run(X[done : steps[-1]], steps - done - 1, with_params)
            done = int(steps[-1])

    def _params(self, cells: Sequence[Array], shared: list[bool]) -> list[Array]:
        """Return the natural parameters, with one column for each that all paths share."""
        spec, held = self._model.spec, self._model.recursion.held
        firsts = [values[:, :1] for values in cells]
        f = [held(i, firsts if same else cells) for i, same in enumerate(shared)]
        with np.errstate(all="ignore"):
            return [*map(np.array, natural_parameters(spec.links, spec.moving_betas, f))]

    def _advance(
        self, X: Array, keep: IntArray, columns: list[int], step: Step, given: Array = _NOTHING
    ) -> Array:
        """Take a step for each row of X, and return the tape's cells as (columns, keep, paths).

        With no compiled step, this looks ahead and the paths stay where they are.
        """
        recursion, top, stop = self._model.recursion, self._row, self._row + len(X)
        plan, blocks, before = recursion.plan, self._blocks, self._state
        wanted = (np.array(columns)[:, None] + (plan.pad + keep) * plan.width).ravel()
        out = np.empty((len(wanted), blocks * WIDTH))
        goes_on = bool(step.address) and stop < self._end
        shape = (blocks if goes_on else 0, *before.shape[1:])
        after, carried = before if before.shape == shape else np.empty(shape), recursion.carried
        paths = PathBlocks(self._keys, self._weights, carried, before, after, given, wanted, out)
        threads = _threads() if len(X) * self._n_paths >= _WORTH_THREADS else 1

        def work(share: int) -> None:
            workspace = new_workspace(recursion, len(X), WIDTH, step=step)
            fill_inputs(recursion, workspace, X, self._model.initial, top)
            workspace.work[EXPLOSION_LIMIT] = self._largest
            span = blocks * share // threads, blocks * (share + 1) // threads
            run_paths(plan, workspace, paths, top, stop, *span)

        if threads == 1:
            work(0)
        else:
            with ThreadPoolExecutor(threads) as executor:  # made anew, so a fork inherits none
                list(executor.map(work, range(threads)))
        if goes_on:
            self._state, self._row = after, stop
        return out.reshape(len(columns), len(keep), blocks * WIDTH)[..., : self._n_paths]

    def _advance_in_numpy(self, X: Array, keep: IntArray, columns: list[int]) -> Array:
        """Take one step for a family whose `sample` cannot be compiled, by filtering its draws."""
        spec, recursion = self._model.spec, self._model.recursion
        cells = self._advance(X, np.zeros(1, dtype=np.int64), recursion.parameter_columns, Step())
        params = np.vstack(self._params(list(cells), [False] * len(spec.links)))
        params = params[: len(spec.family.parameters)]
        alive = np.flatnonzero(is_valid(spec.family, *params) & ~self._exploded)
        y = np.full(len(self._keys), np.nan)
        if len(alive):
            rng = np.random.default_rng(self._seed.spawn(1)[0])
            y[alive] = checked_sample(spec.family, rng, len(alive), *params[:, alive])
        y[~(np.abs(y) <= self._largest)] = np.nan
        self._exploded = np.isnan(y[: self._n_paths])
        return self._advance(X, keep, columns, recursion.step(WIDTH), y)


def _threads() -> int:
    """Use the cores, unless this is already one of several workers."""
    worker = threading.current_thread() is not threading.main_thread()
    if worker or multiprocessing.parent_process() is not None:
        return 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    cores = numba.config.NUMBA_NUM_THREADS
    return max(1, min(cores, int(limit))) if limit.isdigit() else cores


def draw_series(model: Model, X: Array, count: int, seed: Sequence[int]) -> Array:
    """Draw `count` series, one a column, from the model's first row on."""
    check_limit("Rows times series", len(X) * count, MAX_STORED_VALUES, "Draw fewer.")
    model = replace(model, spec=replace(model.spec, first_observed=0, restarts=()))  # no gaps
    padding = model.filter(np.array([np.nan]), X[:1])[:-1]
    paths = Paths(Origin(model, model.coef[None], padding[None], 0), count, len(X), seed, 1e300)
    return paths.run(X, np.arange(len(X)), with_params=False).draws
