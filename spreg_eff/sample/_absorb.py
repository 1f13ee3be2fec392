"""The factors that `absorb` names."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._tables import as_pandas
from .._typing import Array
from ..exceptions import DataError
from ..group_effects._dummies import Grouping
from ..weights._ids import plain
from ._columns import as_levels
from ._rows import key_column


class Factor(NamedTuple):
    """One column, or several whose combinations are the levels."""

    columns: list[pd.Index]
    are_named: bool
    """Whether they are columns of the data, and not values that the user passed."""

    @property
    def label(self) -> str:
        return ":".join(str(column.name) for column in self.columns)

    def grouping(self, rows: Array, cells: Array, count: int) -> Grouping:
        """Over `count` cells, of which these rows of the data fill these."""
        order = np.argsort(cells)  # so that the levels' order does not follow that of the rows
        parts = [as_factor(item[rows[order]]) for item in self.columns]
        found, levels = combined(parts).factorize()
        codes = np.full(count, -1)
        codes[cells[order]] = found
        names = [str(column.name) for column in self.columns]
        return Grouping(self.label, codes, levels.set_names(names), tuple(names) * self.are_named)


def as_factor(column: pd.Index) -> pd.Index:
    """Its values in a form that can be saved, and compared with those of other rows."""
    return plain(pd.Index(as_levels(pd.Series(column))))


def combined(columns: list[pd.Index]) -> pd.Index:
    return columns[0] if len(columns) == 1 else pd.MultiIndex.from_arrays(columns)


def absorbed_columns(given: Any, frame: pd.DataFrame, labelled: bool) -> list[Factor]:
    """From names, values, or a list or table of them."""
    if given is None:
        return []
    given = as_pandas(given, frame.index)
    is_list = isinstance(given, list | tuple)
    if isinstance(given, pd.DataFrame):
        items = [column for _, column in given.items()]
    elif is_list and not (len(given) == len(frame) and np.isscalar(given[0])):
        items = list(given)
    else:
        items = list(given.T) if isinstance(given, np.ndarray) and given.ndim == 2 else [given]
    factors = [_factor(item, frame, labelled) for item in items]
    if len({factor.label for factor in factors}) < len(factors):
        for number, factor in enumerate(factors, start=1):
            if not factor.are_named:
                factor.columns[0] = factor.columns[0].rename(f"{factor.label}{number}")
    return list({factor.label: factor for factor in factors}.values())


def _factor(item: Any, frame: pd.DataFrame, labelled: bool) -> Factor:
    if item is None or isinstance(item, bool):
        raise DataError(f"absorb takes a column's name, its values, or a list of them; not {item}.")
    is_name = isinstance(item, str)
    is_interaction = is_name and item not in frame.columns and item not in frame.index.names
    parts = [part.strip() for part in item.split(":")] if is_interaction else [item]
    if is_interaction and any(
        "+" in part or part.startswith("C(") for part in parts if part not in frame
    ):
        raise DataError(
            f"absorb={item!r} is not a column of the data. It takes names and no formula: a list "
            "such as ['a', 'b'], with 'a:b' for an interaction."
        )
    return Factor([key_column(part, frame, "absorb", labelled) for part in parts], is_name)
