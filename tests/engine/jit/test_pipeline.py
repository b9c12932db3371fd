"""Kernels that go the short way through Numba compute what Python does."""

from typing import NamedTuple

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sktime_gas.engine.jit.cache import helper
from sktime_gas.engine.jit.pipeline import KernelCompiler
from sktime_gas.engine.jit.references import by_reference

compiled = numba.njit(_nrt=False, error_model="numpy", pipeline_class=KernelCompiler)
RECORD = np.dtype([("count", "i8"), ("value", "f8")])


@compiled
def loops(start, stop, step):
    digest = 0
    for i in range(start, stop, step):
        for j in range(i):
            if j == 5:
                break
            for k in range(j, stop):
                if k % 3:
                    continue
                digest = (31 * digest + i - 2 * j + k) % 1_000_003
    return digest


@given(st.integers(-9, 12), st.integers(-9, 12), st.integers(-4, 4).filter(bool))
def test_loops_count_as_in_python(start, stop, step):
    assert loops(start, stop, step) == loops.py_func(start, stop, step)


@compiled
def mixed(whole, real, flag):
    quotient = whole // 4 + whole % 4 + (whole & 6) + whole * flag + (flag | (real > whole))
    return quotient + whole / 8 - real * flag + (real if whole > real else 0.5)


@given(st.integers(-99, 99), st.floats(-99, 99), st.booleans())
def test_operators_mix_their_types_as_in_python(whole, real, flag):
    assert mixed(whole, real, flag) == pytest.approx(mixed.py_func(whole, real, flag))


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


def test_an_array_with_gaps_is_refused_rather_than_misread():
    scale_and_add(Arguments(np.ones((2, 2, 2)), np.zeros(2, RECORD), 0, 1.0, False))
    with pytest.raises(TypeError, match="C-contiguous"):
        scale_and_add(Arguments(np.ones((2, 2, 4))[..., ::2], np.zeros(2, RECORD), 0, 1.0, False))
