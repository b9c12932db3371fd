import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sktime_gas.engine.jit.order_statistics import order_statistics

DRAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "wild": lambda rng, shape: rng.standard_cauchy(shape) ** 9,
    "tied": lambda rng, shape: rng.poisson(0.5, shape) * 1.0,
    "constant": lambda rng, shape: np.ones(shape),
    "infinite": lambda rng, shape: rng.choice([-np.inf, 0.5, 1, np.inf], shape),
    "rarely tied": lambda rng, shape: rng.choice([-1.0, 0, 1], shape, p=[0.002, 0.996, 0.002]),
    "rarely infinite": lambda rng, shape: rng.normal(size=shape) / (rng.random(shape) < 0.99),
}


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.filterwarnings("ignore:divide by zero")
@given(size=st.integers(1, 3000), seed=st.integers(0, 100))
def test_order_statistics_are_those_of_a_sort(kind, size, seed):
    rng = np.random.default_rng(seed)
    draws, ranks = DRAWS[kind](rng, (3, size)), np.r_[rng.integers(size, size=6), 0, size - 1]
    assert_array_equal(order_statistics(draws, ranks), np.sort(draws)[:, ranks])
