"""A design from arrays or pandas objects, without a formula."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import listing
from .._tables import as_pandas, from_columns, is_default
from .._typing import Array
from ..exceptions import DataError
from ._columns import check_text, plain
from ._design import Design
from ._header import misreading
from ._size import check_fit_size


def as_table(values: Any, index: pd.Index | None = None) -> Any:
    """A pandas object for anything that names its columns; other values as they are."""
    if not isinstance(values, dict):
        return as_pandas(values, index)
    table = from_columns(values, index)
    unlabelled = not any(isinstance(column, pd.Series) for column in values.values())
    fits = index is not None and len(index) == len(table)
    return table.set_axis(index) if unlabelled and fits else table


def as_columns(values: Any, what: str) -> tuple[Array, list[str] | None]:
    """A two-dimensional copy in floats, and the column names if there are any."""
    values = as_table(values)
    if isinstance(values, pd.Series | pd.DataFrame):
        named = not (isinstance(values, pd.Series) and values.name is None)
        frame = pd.DataFrame(values)
        names = [str(name) for name in frame.columns]
        columns = []
        for position, name in enumerate(names):
            column = plain(frame.iloc[:, position])
            if column.dtype == object and (cause := misreading(frame)):
                raise DataError(f"The column {name!r} of {what} is not numeric. {cause}")
            check_text(name, column)
            if column.dtype.kind not in "fiub":
                raise DataError(
                    f"The column {name!r} of {what} is not numeric: it holds "
                    f"{listing(column.dropna().unique(), 3)}. Convert it, or make dummies of it, "
                    "as C() does in a formula."
                )
            columns.append(column.to_numpy(float))
        return np.column_stack([np.zeros((len(frame), 0)), *columns]), names if named else None
    try:
        given = np.ma.asarray(values.toarray() if sparse.issparse(values) else values)
        if given.dtype.kind in "cMm":  # NumPy would cast complex numbers and dates silently
            raise TypeError
        array: Array = np.array(np.ma.filled(given.astype(float), np.nan))
    except (TypeError, ValueError):
        hint = " For a formula use from_formula." if isinstance(values, str) else ""
        raise DataError(f"{what} must hold numbers only, in rows of one length.{hint}") from None
    if array.ndim not in (1, 2):
        raise DataError(
            f"{what} must have one row for each observation; its shape is {array.shape}."
        )
    return array.reshape(len(array), 1) if array.ndim == 1 else array, None


def new_rows(exog: Any, needed: list[str], fitted: pd.Index | None) -> tuple[Any, bool]:
    """The rows to predict, as a DataFrame if they name their columns, and if they have labels.

    Foreign rows are numbered from 0, which labels them only if the `fitted` rows were too.
    """
    if isinstance(exog, pd.Series) and needed and set(needed) <= set(exog.index):
        return pd.DataFrame([exog]).infer_objects(), True
    if isinstance(exog, dict) and not any(map(np.ndim, exog.values())):
        return pd.DataFrame([exog]), True
    table = as_table(exog)
    if not isinstance(table, pd.Series | pd.DataFrame):
        return table, False
    parts = exog.values() if isinstance(exog, dict) else [exog]
    is_foreign = all(as_pandas(part) is not part for part in parts) and is_default(table.index)
    by_position = is_foreign and fitted is not None and not is_default(fitted)
    return pd.DataFrame(table), not by_position


def read_arrays(endog: Any, exog: Any) -> tuple[Design, pd.Index | None]:
    """The design with any gaps still in it, and the rows' index if the input had one."""
    labelled = [part.index for part in (endog, exog) if isinstance(part, pd.Series | pd.DataFrame)]
    endog = as_table(endog, labelled[0] if labelled else None)
    exog = as_table(exog, endog.index if isinstance(endog, pd.Series | pd.DataFrame) else None)
    if len(shape := getattr(exog, "shape", ())) == 2:
        check_fit_size(*shape)
    y, y_names = as_columns(endog, "endog")
    x, names = (np.zeros((len(y), 0)), []) if exog is None else as_columns(exog, "exog")
    if y.shape[1] != 1 or len(x) != len(y):
        raise DataError(
            f"endog must be one column with as many rows as exog; their shapes are {y.shape} and "
            f"{x.shape}."
        )
    if not len(y):
        raise DataError("The data have no rows.")
    indexes = [part.index for part in (endog, exog) if isinstance(part, pd.Series | pd.DataFrame)]
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        raise DataError(
            "endog and exog have different indexes. Give both the same index, or pass endog's "
            ".to_numpy() if the rows are in the same order."
        )
    index = indexes[0] if indexes else None
    names = _default_names(exog, x) if names is None else names
    if len(set(names)) < len(names):
        raise DataError(f"exog has repeated columns among {listing(names)}. Rename or remove them.")
    y_name = (y_names or ["y"])[0]
    return Design(y[:, 0], x, y_name, names, names, np.arange(len(y))), index


def _default_names(exog: Any, x: Array) -> list[str]:
    """The names of a patsy matrix, or else statsmodels' const, x1, x2 and so on."""
    if hasattr(exog, "design_info"):
        return list(exog.design_info.column_names)
    constant = np.all(x == x[:1], axis=0)
    numbers = np.cumsum(~constant)
    return ["const" if flag else f"x{k}" for flag, k in zip(constant, numbers, strict=True)]
