import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference_data():
    """Read a published data set, or skip the test."""

    def read(name):
        path = Path(os.environ.get("SKTIME_GAS_DATA", "")) / f"{name}.csv"
        if not path.exists():
            pytest.skip(f"needs {name}.csv in the folder SKTIME_GAS_DATA")
        return pd.read_csv(path)

    return read


@pytest.fixture(scope="session")
def sp500():
    import numpy as np
    from arch.data import sp500

    return (100 * np.log(sp500.load()["Adj Close"]).diff()).dropna().rename("returns")
