"""Making a table's columns fit for patsy, and catching numbers that were read as text."""

import re
from numbers import Number

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import listing
from ..exceptions import DataError

_LOOKS_NUMERIC = re.compile(r"[\s$€£(+\u2212-]*[.,]?\d[\d\s.,'\u2019]*([eE][+-]?\d+)?[\s$€£%)-]*")


def plain(column: pd.Series) -> pd.Series:
    """The column in a NumPy or categorical dtype, without unused levels."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return column
    if types.is_datetime64_any_dtype(dtype):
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
