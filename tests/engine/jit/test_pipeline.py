"""Kernels that go the short way through Numba compute what Python does."""

from typing import NamedTuple

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sktime_gas.engine.jit.cache import helper
from sktime_gas.engine.jit.lanes import clear, copy, larger, smaller
from sktime_gas.engine.jit.pipeline import KernelCompiler
from sktime_gas.engine.jit.references import by_reference

compiled = numba.njit(_nrt=False, error_model="numpy", pipeline_class=KernelCompiler)
RECORD = np.dtype([("count", "i8"), ("value", "f8")])


@compiled
def extremes(a, b):
    return larger(a, b), smaller(a, b)


@pytest.mark.parametrize("a, b", [(2, -3), (-3, 2), (0.5, 1.5), (np.nan, 1.0), (1.0, np.nan)])
def test_larger_and_smaller_choose_as_a_comparison_does(a, b):
    np.testing.assert_equal(extremes(a, b), (a if a > b else b, a if a < b else b))


@by_reference
class Arguments(NamedTuple):
    cube: np.ndarray
    records: np.ndarray
    first: int
    factor: float
    doubled: bool


@helper
def _add(record, value):
    record.count += 1
    record.value += value


@compiled
def scale_and_add(arguments):
    cube = arguments.cube
    for i in range(arguments.first, len(cube)):
        for j in range(cube.shape[1]):
            for k in range(cube.shape[2]):
                cube[i, j, k] *= arguments.factor * (1 + arguments.doubled)
                _add(arguments.records[j], cube[i, j, k])


@given(st.tuples(*[st.integers(0, 4)] * 3), st.integers(0, 2), st.booleans())
def test_a_kernel_reads_and_writes_the_arrays_of_a_tuple(shape, first, doubled):
    cube, records = np.arange(np.prod(shape), dtype=float).reshape(shape), np.zeros(5, RECORD)
    expected = cube.copy()
    expected[first:] *= 0.25 * (1 + doubled)
    scale_and_add(Arguments(cube, records, first, 0.25, doubled))
    np.testing.assert_array_equal(cube, expected)
    np.testing.assert_array_equal(records["value"][: shape[1]], expected[first:].sum(axis=(0, 2)))
    assert records["count"].sum() == expected[first:].size


@compiled
def move_parts(arguments):
    cube = arguments.cube
    copy(cube[0, 1], cube[1, 2], cube.shape[2])
    clear(cube[2], cube.shape[2] + 1)


def test_fewer_indices_than_axes_point_to_that_part_of_an_array():
    cube, expected = np.arange(36.0).reshape(3, 3, 4), np.arange(36.0).reshape(3, 3, 4)
    expected[0, 1], expected[2, 0], expected[2, 1, 0] = expected[1, 2], 0, 0
    move_parts(Arguments(cube, np.zeros(1, RECORD), 0, 1.0, False))
    np.testing.assert_array_equal(cube, expected)


def test_an_array_with_gaps_is_refused_rather_than_misread():
    scale_and_add(Arguments(np.ones((2, 2, 2)), np.zeros(2, RECORD), 0, 1.0, False))
    with pytest.raises(TypeError, match="C-contiguous"):
        scale_and_add(Arguments(np.ones((2, 2, 4))[..., ::2], np.zeros(2, RECORD), 0, 1.0, False))
