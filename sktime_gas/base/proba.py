"""The skpro distribution that `predict_proba` returns."""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import PchipInterpolator
from skpro.distributions.base import BaseDistribution
from skpro.distributions.trafo import TransformedDistribution

from sktime_gas.calendars.labels import LabelledArray, format_label
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.forecasting.marginals import integrals
from sktime_gas.engine.forecasting.marginals.empirical import Simulated
from sktime_gas.engine.forecasting.marginals.interface import Marginal
from sktime_gas.engine.forecasting.marginals.parametric import Parametric
from sktime_gas.engine.messages import listing
from sktime_gas.panel.layout import Key, Layout, join

_METHODS = ["mean", "var", "energy", "pdf", "log_pdf", "pmf", "log_pmf", "cdf", "ppf"]
# The equally likely quantiles that stand for a transformed forecast, and those that are
# transformed.
_LEVELS = (np.arange(1000) + 0.5) / 1000
_KNOTS = special.ndtr(np.linspace(-1, 1, 25) * special.ndtri(_LEVELS[-1]))
_LONGEST_CLOSURE = pd.Timedelta(days=14)


class _CellMarginals:
    """Finds each cell's distribution. Cells number the marginals' rows, and -1 is empty."""

    def __init__(self, marginals: Sequence[Marginal], nominal: bool) -> None:
        self.marginals, self.nominal = marginals, nominal
        self.starts = np.cumsum([0, *map(len, marginals)])

    def __deepcopy__(self, memo: Any) -> "_CellMarginals":
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _CellMarginals) or not np.array_equal(self.starts, other.starts):
            return False
        levels = np.array([[0.01, 0.3, 0.5, 0.9]])
        pairs = zip(self.marginals, other.marginals, strict=True)
        return self is other or all(np.array_equal(a.ppf(levels), b.ppf(levels)) for a, b in pairs)

    def __repr__(self) -> str:
        return f"<{self.starts[-1]} forecasts>"

    def apply(self, function: Callable[..., Array], cells: IntArray, *args: Array) -> Array:
        """Evaluate ``function(marginal, *args)`` for each cell. Arguments may have further axes."""
        flat = np.ravel(cells)
        args = tuple(np.reshape(arg, (len(flat), *np.shape(arg)[np.ndim(cells) :])) for arg in args)
        result = np.full(args[0].shape if args else len(flat), np.nan)
        owners = np.searchsorted(self.starts, flat, "right") - 1
        order = np.argsort(owners, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            if len(group) and (owner := owners[group[0]]) >= 0:
                marginal = self.marginals[owner].take(flat[group] - self.starts[owner])
                result[group] = function(marginal, *(arg[group].astype(float) for arg in args))
        return result.reshape(np.shape(cells) + result.shape[1:])


class _RowsAndColumns:
    """On a MultiIndex skpro reads ``loc[:, [column]]``, which metrics use, as one row's labels."""

    def __init__(self, indexer: Any) -> None:
        self._indexer = indexer

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], list):
            key = key[0], pd.Index(key[1], tupleize_cols=False)
        return self._indexer[key]


class _Aligned(BaseDistribution):
    """Matches outcomes to a forecast's rows, also within the pipelines that wrap it."""

    nominal: Any

    def get_tag(self, tag_name: str, *args: Any, **kwargs: Any) -> Any:
        """Return a tag, as skpro does."""
        # A pipeline wraps its forecaster's distribution in skpro's TransformedDistribution, which
        # misreads labels and takes thousands of transforms for a CRPS. It offers no hook but this
        # call from its constructor, so that one instance becomes our subclass here.
        caller = sys._getframe(1)
        wrapping = caller.f_code is TransformedDistribution.__init__.__code__
        if wrapping and type(wrapper := caller.f_locals["self"]) is TransformedDistribution:
            wrapper.__class__ = BackTransformed
        return super().get_tag(tag_name, *args, **kwargs)

    @property
    def loc(self) -> _RowsAndColumns:
        """Select rows and columns by label."""
        return _RowsAndColumns(super().loc)

    def _by_row(self, values: Array) -> Array:
        return values.sum(axis=1) if self.ndim else values

    def _boilerplate(self, method: str, columns: Any = None, **kwargs: Any) -> Any:
        """Align a labelled argument. skpro would quietly read an unknown label as the last row."""
        chosen = self
        for name, x in kwargs.items():
            if isinstance(x, pd.Series) and self.ndim and self.shape[1] == 1:
                x = x.to_frame(self.columns[0])
            if isinstance(x, pd.DataFrame) and self.ndim:
                if not (x.columns.equals(self.columns) and self._has_rows(x.index)):
                    chosen = self._loc(x.index, x.columns)
                kwargs[name] = x.to_numpy(dtype=float, na_value=np.nan)
        return BaseDistribution._boilerplate(chosen, method, columns, **kwargs)

    def _has_rows(self, index: pd.Index) -> bool:
        """Tell whether these are our rows, perhaps moved by holidays that we could not foresee."""
        if index.equals(self.index):
            return True
        if not self.nominal or len(index) != len(self) or index.nlevels != self.index.nlevels:
            return False
        ours, theirs = self.index.get_level_values(-1), index.get_level_values(-1)
        if theirs.dtype.kind != "M" or index.isin(self.index).all():
            return False
        same_series = index.nlevels == 1 or index.droplevel(-1).equals(self.index.droplevel(-1))
        allowed = _LONGEST_CLOSURE + (ours - ours.min()) / 10
        return bool(same_series and np.all(abs(theirs - ours) <= allowed))

    def _get_indexer_like_pandas(self, index: pd.Index, keys: Any) -> IntArray:
        positions = np.asarray(super()._get_indexer_like_pandas(index, keys))
        if np.any(positions < 0):
            unknown = [key for key, position in zip(keys, positions, strict=False) if position < 0]
            raise KeyError(
                f"There is no forecast for {listing(map(format_label, unknown))}. Ask for those "
                "labels in fh, or, if the calendar is irregular, number the rows with "
                "reset_index(drop=True)."
            )
        return positions


class BackTransformed(_Aligned, TransformedDistribution):
    """A forecast that has passed back through a pipeline's transformers."""

    @property
    def nominal(self) -> bool:
        """Whether holidays may move the labels."""
        return bool(self.distribution.nominal)

    def quantile_table(self, levels: Array) -> Array:
        """Return many quantiles of each cell, on a last axis, from a few calls of the transform."""
        table = self.distribution.quantile_table(np.r_[_KNOTS, levels])
        inner, wanted = table[..., : len(_KNOTS)], table[..., len(_KNOTS) :]
        tables = (np.atleast_2d(inner[..., j]) for j in range(len(_KNOTS)))
        frames = (self.transform(pd.DataFrame(table, self.index, self.columns)) for table in tables)
        outer = np.stack([np.asarray(frame, float).reshape(self.shape) for frame in frames], -1)
        for cell in np.ndindex(self.shape):
            wanted[cell] = _interpolated(wanted[cell], inner[cell], outer[cell])
        return wanted

    @cached_property
    def _quantiles(self) -> Array:
        return np.sort(self.quantile_table(_LEVELS), axis=-1)

    def _energy_x(self, x: Array) -> Array:
        return self._by_row(np.abs(self._quantiles - np.asarray(x)[..., None]).mean(axis=-1))

    def _energy_self(self) -> Array:
        return self._by_row(2 * (self._quantiles * (2 * _LEVELS - 1)).mean(axis=-1))


def _interpolated(x: Array, knots: Array, values: Array) -> Array:
    """Interpolate a monotone function, and hold it beyond the knots at which it is finite."""
    known = np.isfinite(knots + values)
    knots, first = np.unique(knots[known], return_index=True)
    if len(knots) < 2:
        return np.full(len(x), values[known][0] if len(knots) else np.nan)
    return PchipInterpolator(knots, values[known][first])(np.clip(x, knots[0], knots[-1]))


class GASDistribution(_Aligned):
    """The marginal forecast distributions of a score-driven model.

    Step 1 is the family itself. At later steps the density, cdf and moments are averages over the
    simulated paths, and the quantiles and energy come from their draws. For counts, and at a mass
    at zero, `pdf` is the probability mass, so that ``LogLoss`` gives the log score.

    Parameters
    ----------
    source : object
        The distributions, as `predict_proba` builds them.
    cells : ndarray of int
        Which of them each row and column holds.
    index, columns : pandas.Index, optional
        The labels. Without them this is one scalar distribution.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from sktime_gas import GASForecaster
    >>> forecast = GASForecaster("lognormal").fit(load_lynx()).predict_proba([1, 2])
    >>> forecast.ppf(0.9).shape
    (2, 1)
    """

    _tags = {
        "authors": "The sktime-gas developers",
        "maintainers": "The sktime-gas developers",
        "capabilities:exact": [name for name in _METHODS if name not in ("ppf", "energy")],
        "capabilities:approx": ["ppf", "energy", "pdfnorm"],
        "distr:measuretype": "continuous",
        "distr:paramtype": "nonparametric",
        "broadcast_init": "off",
    }

    def __init__(
        self, source: _CellMarginals, cells: Any, index: Any = None, columns: Any = None
    ) -> None:
        self.source, self.cells = source, cells
        super().__init__(index=index, columns=columns)
        if all(marginal.discrete for marginal in source.marginals):
            self.set_tags(**{"distr:measuretype": "discrete"})
        elif any(marginal.discrete or marginal.atoms() for marginal in source.marginals):
            self.set_tags(**{"distr:measuretype": "mixed"})

    @property
    def nominal(self) -> bool:
        """Whether holidays may move the labels."""
        return self.source.nominal

    def _apply(self, function: Callable[..., Array], *args: Array) -> Array:
        return self.source.apply(function, self.cells, *args)

    def _mean(self) -> Array:
        return self._apply(lambda marginal: marginal.mean())

    def _var(self) -> Array:
        return self._apply(lambda marginal: marginal.var())

    def pdf(self, x: Any) -> Any:
        """Return the density at x, or the probability mass where there is one."""
        return np.exp(self.log_pdf(x))

    def log_pdf(self, x: Any) -> Any:
        """Return the logarithm of `pdf`."""
        return self._boilerplate("_log_pdf", x=x)

    def _log_pdf(self, x: Array) -> Array:
        return self._apply(lambda marginal, x: marginal.log_density(x), x)

    def _pmf(self, x: Array) -> Array:
        return np.exp(self._log_pmf(x))

    def _log_pmf(self, x: Array) -> Array:
        return self._apply(lambda marginal, x: marginal.log_mass(x), x)

    def _cdf(self, x: Array) -> Array:
        return self._apply(lambda marginal, x: marginal.cdf(x), x)

    def _ppf(self, p: Array) -> Array:
        if not np.all((p >= 0) & (p <= 1)):
            raise ValueError("The levels of a quantile must lie between 0 and 1.")
        return self._apply(lambda marginal, p: marginal.ppf(p), np.asarray(p)[..., None])[..., 0]

    def quantile_table(self, levels: Array) -> Array:
        """Return each cell's quantiles at these levels, on a last axis."""
        return self._apply(lambda marginal, p: marginal.ppf(p), np.tile(levels, (*self.shape, 1)))

    def _energy_self(self) -> Array:
        return self._by_row(self._apply(integrals.mean_distance))

    def _energy_x(self, x: Array) -> Array:
        return self._by_row(self._apply(integrals.crps, x)) + self._energy_self() / 2

    def _sample(self, n_samples: int | None = None) -> Any:
        # Like skpro's own distributions, this follows NumPy's global seed.
        rng = np.random.default_rng(np.random.randint(2**31))  # noqa: NPY002
        count = 1 if n_samples is None else n_samples
        draws = self._apply(lambda m, _: m.sample(rng, count), np.empty((*self.shape, count)))
        if not self.ndim:
            return draws[0] if n_samples is None else pd.DataFrame(draws)
        frames = [pd.DataFrame(draws[..., i], self.index, self.columns) for i in range(count)]
        return frames[0] if n_samples is None else pd.concat(frames, keys=range(count))

    def _at(self, rowidx: Any = None, colidx: Any = None) -> "GASDistribution":
        return self._iat(self.index.get_loc(rowidx), self.columns.get_loc(colidx))

    def _iat(self, rowidx: Any = None, colidx: Any = None) -> "GASDistribution":
        return GASDistribution(self.source, self.cells[rowidx, colidx])

    def _iloc(self, rowidx: Any = None, colidx: Any = None) -> "GASDistribution":
        if np.isscalar(rowidx) and np.isscalar(colidx):
            return self._iat(rowidx, colidx)
        rows = np.atleast_1d(np.arange(self.shape[0])[slice(None) if rowidx is None else rowidx])
        columns = np.atleast_1d(np.arange(self.shape[1])[slice(None) if colidx is None else colidx])
        cells = self.cells[np.ix_(rows, columns)]
        return GASDistribution(self.source, cells, self.index[rows], self.columns[columns])

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return a simulated, an exact discrete and a scalar distribution for skpro's checks."""
        rng = np.random.default_rng(0)
        means = rng.normal(size=(6, 200))
        simulated = Parametric(FAMILIES["normal"], [means, np.ones((6, 1))])
        paths = _CellMarginals([Simulated(simulated, rng.normal(means))], False)
        poisson = Parametric(FAMILIES["poisson"], [rng.uniform(1, 9, (6, 1))])
        counts = _CellMarginals([poisson], False)
        cells, index = np.arange(6).reshape(3, 2), pd.Index([1, 2, 5])
        labelled = {"cells": cells, "index": index, "columns": pd.Index(["a", "b"])}
        tables = [{"source": source, **labelled} for source in (paths, counts)]
        return [*tables, {"source": paths, "cells": 2}]


def join_distributions(
    layout: Layout, results: Mapping[Key, tuple[pd.Index, list[Marginal]]], nominal: bool
) -> GASDistribution:
    """Return one distribution of all series' forecasts; `nominal` if holidays may move labels."""
    marginals: list[Marginal] = []
    numbers, count = {}, 0
    for key, (time, own) in results.items():
        known = sum(map(len, own))
        cells = np.concatenate([np.full(len(time) - known, -1), count + np.arange(known)])
        numbers[key], count = LabelledArray(time, cells[:, None]), count + known
        marginals += own
    table = join(layout, numbers, None)
    cells = np.nan_to_num(table.to_numpy(), nan=-1).astype(np.int64)
    return GASDistribution(_CellMarginals(marginals, nominal), cells, table.index, table.columns)
