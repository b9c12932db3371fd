"""Loads the paper's three data sets, from the folder in SKTIME_GAS_DATA or else from GitHub."""

import os
from pathlib import Path
from urllib.request import urlopen

import pandas as pd

_REPOSITORY = "https://raw.githubusercontent.com/LAMPSPUC/ScoreDrivenModels.jl"
# The public files are one column of numbers, so the dates are added here.
_SOURCES = {
    "cpichg": ("master/test/data/cpichg.csv", ("1947Q2", "Q")),
    "ane_northeastern": ("v0.1.2/test/data/ane_northeastern.csv", ("1961-01", "M")),
    "bg96": ("master/test/data/BG96.csv", None),
}


def load(name):
    path, calendar = _SOURCES[name]
    folder, address = os.environ.get("SKTIME_GAS_DATA"), f"{_REPOSITORY}/{path}"
    if folder and (local := Path(folder) / f"{name}.csv").exists():
        values = pd.read_csv(local).iloc[:, -1]
    else:
        try:
            with urlopen(address, timeout=20) as response:
                values = pd.read_csv(response, header=None).iloc[:, 0]
        except OSError as error:
            raise SystemExit(
                f"Cannot load {name}.csv: it is not in the folder SKTIME_GAS_DATA "
                f"({folder or 'not set'}), and {address} is out of reach ({error})."
            ) from None
    index = calendar and pd.period_range(calendar[0], periods=len(values), freq=calendar[1])
    return pd.Series(values.to_numpy(), index, name=name)
