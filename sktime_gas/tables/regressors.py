"""Turns the columns of X into numbers: names are matched loosely, and words become indicators."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.limits import MAX_WORDS, check_limit
from sktime_gas.engine.messages import listing, warn
from sktime_gas.tables.numbers import is_blank, is_number, plain
from sktime_gas.tables.validation import column_as_floats, is_text

# Each column of X with its words, the commonest first, or with None if it holds numbers.
Sources = Sequence[tuple[Any, Sequence[str] | None]]
_MOST_BLANK_SHARE = 0.2  # beyond which a blank may itself mean something


def word_of(value: Any) -> str:
    """Return a value without regard to case, outer spaces, or the type of a number."""
    word = plain(value)
    try:
        return word if word.isdecimal() else f"{float(word):.15g}"
    except ValueError:
        return word


def count_words(column: pd.Series) -> Counter[str]:
    """Count the words of a column."""
    counts: Counter[str] = Counter()
    for value, count in column.value_counts(sort=False).items():
        if count and (word := word_of(value)):
            counts[word] += count
    return counts


def holds_words(counts: Mapping[str, int], is_category: bool) -> bool:
    """Tell words from numbers written as text, among which a few may be mistyped."""
    numbers = sum(count for word, count in counts.items() if is_number(word))
    others = sum(count for word, count in counts.items() if not is_blank(word)) - numbers
    only_none = not numbers and "none" in counts  # which elsewhere marks a missing value
    return bool(counts) and (is_category or others >= max(numbers, 1) or only_none)


def vocabulary(name: Any, counts: Mapping[str, int]) -> tuple[str, ...]:
    """Return the reference category, which is the commonest word, and then the others in order."""
    remedy = "Group the rarer ones, or leave the column out."
    check_limit(f"The number of words in X[{name!r}]", len(counts), MAX_WORDS, remedy)
    commonest = max(sorted(counts), key=counts.__getitem__)
    return commonest, *sorted(counts.keys() - {commonest})


def read_sources(X: pd.DataFrame, y: pd.DataFrame) -> Sources:
    """Decide which columns hold words, and learn these from the rows where y is observed."""
    words = {}
    text = [name for name, dtype in X.dtypes.items() if is_text(dtype)]
    observed = X.index.isin(y.index[y.notna().any(axis=1)]) if text else None
    for name in text:
        seen = X[name][observed]
        if holds_words(counts := count_words(seen), seen.dtype == "category"):
            words[name] = vocabulary(name, counts)
            if (blank := len(seen) - counts.total()) > _MOST_BLANK_SHARE * len(seen):
                warn(
                    f"X[{name!r}] is blank in {blank:,} of {len(seen):,} rows, which count as "
                    "unknown. If blank means that nothing applied, use fillna('none')."
                )
    return tuple((name, words.get(name)) for name in X.columns)


def regressor_names(sources: Sources) -> list[Any]:
    """Name the columns that `encode` returns. A lone word is a constant, which the fit reports."""
    names = []
    for name, words in sources:
        names += [name] if words is None else [f"{name}={word}" for word in words[1:] or words]
    return names


def encode(X: pd.DataFrame, sources: Sources, in_fit: bool = False) -> Array:
    """Return X's values, with a column for each word but the commonest."""
    X = same_columns(X, [name for name, _ in sources], "X")
    if all(words is None for _, words in sources) and not any(map(is_text, X.dtypes)):
        return X.to_numpy(dtype=float)
    blocks = zip(X.items(), sources, strict=True)
    return np.column_stack([_block(column, words, in_fit) for (_, column), (_, words) in blocks])


def _block(column: pd.Series, words: Sequence[str] | None, in_fit: bool) -> Array:
    if words is None:
        return column_as_floats(column, f"X[{column.name!r}]", is_text(column.dtype)).to_numpy()
    codes, distinct = pd.factorize(column)
    given = np.array([*map(word_of, distinct), ""], dtype=object)  # a missing value has code -1
    if (unseen := sorted(set(given) - {*words, ""})) and not in_fit:
        warn(
            f"X[{column.name!r}] has words that fit did not see: {listing(map(repr, unseen))}. "
            f"They have no effect, so those rows are forecast as for {words[0]!r}."
        )
    given[np.isin(given, unseen)] = words[0]
    table = (given[:, None] == np.array(words[1:] or words, dtype=object)).astype(float)
    table[given == ""] = np.nan
    return table[codes]


def same_columns(frame: pd.DataFrame, columns: list[Any], name: str) -> pd.DataFrame:
    """Return the columns that fit saw, in its order. Case and spacing do not matter."""
    given = list(frame.columns)
    if given == columns:
        return frame
    found = [find_column(column, given) for column in columns]
    missing = [c for c, at in zip(columns, found, strict=True) if at is None or found.count(at) > 1]
    new = [column for at, column in enumerate(given) if at not in found]
    if missing or new:
        change = f"have changed since fit: {missing} are missing and {new} are new"
        raise ValueError(f"The columns of {name} {change}. Pass the columns {columns}.")
    return frame.iloc[:, found]


def find_column(name: Any, columns: list[Any]) -> int | None:
    """Return the position of this name, or else of the only one that is spelt most like it."""
    if name in columns:
        return columns.index(name)
    for spelling in (plain, _unspaced):
        if alike := [at for at, other in enumerate(columns) if spelling(other) == spelling(name)]:
            return alike[0] if len(alike) == 1 else None
    return None


def columns_like(name: Any, columns: Sequence[Any]) -> list[Any]:
    """Return the columns that are this name but for case, spaces and underscores."""
    return [other for other in columns if _unspaced(other) == _unspaced(name)]


def _unspaced(name: Any) -> str:
    return word_of(name).replace(" ", "").replace("_", "")
