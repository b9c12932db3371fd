"""From a long table, with a row for each series and time, to sktime's y and X."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from sktime_gas.engine.messages import check_name, listing, warn
from sktime_gas.tables.cleaning import show_key
from sktime_gas.tables.columns import Columns
from sktime_gas.tables.pieces import read_piece
from sktime_gas.tables.survey import Survey


def from_table(
    table: Any,
    *,
    time: Hashable,
    target: Hashable | Sequence[Hashable],
    keys: Hashable | Sequence[Hashable] | None = None,
    regressors: Hashable | Sequence[Hashable] | None = None,
    absent: str = "missing",
    dayfirst: bool | None = None,
) -> tuple[pd.Series | pd.DataFrame, pd.DataFrame | None]:
    """Turn a long table into the ``y`` and ``X`` that forecasters take.

    Dates and numbers may be text, in any spelling that their whole column settles. What is
    ambiguous is an error, as are repeated dates. Empty rows are dropped, and the order of rows does
    not matter.

    Parameters
    ----------
    table : pandas or Polars DataFrame
        One row for each series and time.
    time : str
        The column of dates, periods or whole numbers.
    target : str or list of str
        The column to forecast. Rows after a series' last value of it go to `X` only.
    keys : str or list of str, optional
        The columns that tell the series apart. Text stays text.
    regressors : str or list of str, optional
        The columns of `X`, which hold numbers or words.
    absent : {"missing", "zero"}, default="missing"
        What a period with no row means. "zero" fills it with 0, from a series' first row to the
        table's last observed date. The regressors there are NaN.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February, if no other date settles that.

    Returns
    -------
    y : Series or DataFrame
        A Series for one target with no keys, else a frame with the keys and the time as its index.
    X : DataFrame or None

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"day": ["30/01/2024", "01/02/2024"], "sales": ["1.250,50", "980"]})
    >>> y, X = from_table(table, time="day", target="sales", absent="zero")
    >>> y.rename(lambda day: f"{day:%d %b}").to_dict()
    {'30 Jan': 1250.5, '31 Jan': 0.0, '01 Feb': 980.0}
    """
    check_name("absent", absent, ["missing", "zero"])
    check_name("dayfirst", dayfirst, [None, True, False])
    columns = Columns.named(time, target, keys, regressors)
    piece = columns.select(table)
    y, X, faults, _ = read_piece(piece, Survey.of(piece, columns).settle(columns, absent, dayfirst))
    if faults:
        names = listing(map(show_key, faults))
        warn(f"Series {names}: no row has a value of the target, so y leaves it out.")
    return (y if columns.keys else y.squeeze(axis="columns")), X
