"""Making a table's columns fit for patsy, and catching numbers that were read as text."""

import datetime
import re
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import listing
from ..exceptions import DataError

_LOOKS_NUMERIC = re.compile(r"[\s$€£(+\u2212-]*[.,]?\d[\d\s.,'\u2019]*([eE][+-]?\d+)?[\s$€£%)-]*")
_LOOKS_LIKE_DATE = re.compile(r"\s*(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{2,4})([ T].*)?")
_MOMENTS = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, pd.Period)


def plain(column: pd.Series) -> pd.Series:
    """The column in a 64-bit, boolean, object, date or categorical dtype, without unused levels."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if dtype.kind == "c":
        raise DataError(f"The column {column.name!r} holds complex numbers. Take their real part.")
    if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
        # Narrow types, as Stata files have them, would overflow silently in I(x**2).
        fits = dtype.kind == "i" or (dtype.kind == "u" and column.max() < 2**63)
        wide = np.int64 if fits else np.float64
        return column if dtype == wide else column.astype(wide)
    if dtype.kind in "Mm" or (isinstance(dtype, np.dtype) and dtype.kind == "b"):
        return column
    missing = column.isna().to_numpy()
    if types.is_numeric_dtype(dtype) and not types.is_bool_dtype(dtype):
        whole = types.is_integer_dtype(dtype) and not missing.any()
        values = column.to_numpy(np.int64) if whole else column.to_numpy(float, na_value=np.nan)
        return pd.Series(values, column.index)
    values = column.astype(object).to_numpy(copy=True)
    values[missing] = np.nan
    kinds = set(map(type, values[~missing]))
    if kinds <= {bool, np.bool_}:
        values = values if missing.any() else values.astype(bool)
    elif all(issubclass(kind, Number) for kind in kinds):
        values = values.astype(float)
    return pd.Series(values, column.index, dtype=values.dtype)


def check_text(name: str, column: pd.Series) -> None:
    """Refuse a column of text that is mostly numbers, which patsy would turn into dummies."""
    if column.dtype != object:
        return
    counts = column.astype(str)[column.notna()].value_counts(sort=False)
    numeric = np.array([bool(_LOOKS_NUMERIC.fullmatch(text)) for text in counts.index], dtype=bool)
    if counts[numeric].sum() <= counts.sum() / 2 and numeric.sum() <= max(len(counts) / 2, 5):
        return
    unreadable = counts.index[pd.to_numeric(counts.index.to_series(), errors="coerce").isna()]
    culprits = (
        f"because of {listing(unreadable, 5)}"
        if len(unreadable)
        else f"such as {listing(counts.index, 3)}"
    )
    raise DataError(
        f"The column {name!r} holds numbers as text, {culprits}. Read it as numbers (see decimal=, "
        f"thousands= and na_values= of pandas.read_csv), or write C({name}) if it is a category."
    )


def check_implicit_levels(name: str, column: pd.Series) -> None:
    """Refuse a column that patsy would turn into dummies where that can hardly be meant."""
    if column.dtype.kind in "Mm":
        refuse_dates(name)
    if column.dtype != object:
        return
    levels = column.dropna().unique()
    if are_dates(levels):
        refuse_dates(name)
    check_text(name, column)
    if len(levels) > max(len(column) / 2, 20):
        raise DataError(
            f"The column {name!r} is text with {len(levels):,} different values, such as "
            f"{listing(levels[:3])}. Convert it to numbers, or write C({name}) for a dummy each."
        )
    spellings = pd.Series(levels, dtype=object)
    if (twins := spellings.astype(str).str.strip().duplicated(keep=False)).any():
        raise DataError(
            f"The column {name!r} has levels that differ only in spaces: "
            f"{listing(spellings[twins])}. Clean it with .str.strip()."
        )


def are_dates(levels: Any) -> bool:
    """Whether most of the values are dates, times or durations, also as text."""
    flags = [
        isinstance(level, _MOMENTS) or bool(_LOOKS_LIKE_DATE.fullmatch(str(level)))
        for level in levels[:100]
    ]
    return sum(flags) > len(flags) / 2


def refuse_dates(name: str) -> None:
    raise DataError(
        f"{name!r} holds dates or durations, which are neither numbers nor categories. Convert "
        f"them to numbers, as with .dt.year or .dt.days, or write C({name}) for a dummy each."
    )
