"""From a formula and a table to a design, without ever losing a row silently."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._typing import Array
from ..exceptions import DataError
from ._columns import are_dates, check_implicit_levels, check_text, plain, refuse_dates
from ._design import Design, without_faults
from ._expressions import Usage
from ._formula import Formula, KeepMissing, build_matrices, explained, for_patsy

_MOST_PASSES = 5


def evaluate_formula(
    text: str, frame: pd.DataFrame, rows: Array, missing: str, namespace: patsy.EvalEnvironment
) -> Design:
    """The design of the given rows, less those with missing values if they may be dropped."""
    evaluator = _Evaluator(text, frame, namespace.namespace)
    # Levels and transforms such as center() must be learnt again from the rows that remain.
    for _ in range(_MOST_PASSES):
        found = evaluator.attempt(rows)
        if isinstance(found, Design):
            return found
        rows = without_faults(rows, found, missing)
    raise DataError(
        f"The formula {text!r} gives new missing values whenever rows are dropped, as shift() and "
        "diff() do. Compute that term as a column first."
    )


class _Evaluator:
    """A parsed formula with the columns and other variables that it reads."""

    def __init__(self, text: str, frame: pd.DataFrame, known: Mapping[str, Any]) -> None:
        if not isinstance(text, str):
            kind = type(text).__name__
            raise TypeError(f"The formula must be a string such as 'y ~ x', not {kind}.")
        self.text, self.frame = text, frame
        with explained(text, frame):
            description = patsy.ModelDesc.from_formula(text)
            self.sides = [description.lhs_termlist, description.rhs_termlist]
            left, right = ([f.code for term in side for f in term.factors] for side in self.sides)
            self.codes = left + right
            self.usage, self.on_right = Usage.of(self.codes), Usage.of(right).read
        if len(self.sides[0]) != 1:
            raise DataError(f"The formula {text!r} needs exactly one outcome on the left of '~'.")
        self.source = _source_columns(frame, self.usage.read, known)
        # Keep only what the formula mentions, so that a model does not pin the caller's other data.
        words = (set(re.findall(r"\w+", text)) | self.usage.read) - set(self.source)
        self.namespace = patsy.EvalEnvironment([{w: known[w] for w in words if w in known}])

    def attempt(self, rows: Array) -> Design | pd.DataFrame:
        """The design of these rows, or else a table that flags their missing values."""
        table = self._table(rows)
        if any(table[name].hasnans for name in self.usage.compared.intersection(table)):
            return table.isna().loc[:, table.columns.isin(self.usage.compared)]
        try:
            infos, y, x = self._matrices(table)
        except ValueError:
            if not table.isna().any(axis=None):
                raise
            return table.isna()  # splines and the like fail outright on NaN
        if not (np.isfinite(y).all() and np.isfinite(x).all()):
            names = infos[0].column_names + infos[1].column_names
            return _faults(table, np.column_stack([y, x]), names)
        y_name, spans = self.sides[0][0].name(), infos[1].term_name_slices
        terms = [term for term, span in spans.items() for _ in range(span.start, span.stop)]
        formula = Formula(self.text, table[[n for n in table if n in self.on_right]], infos[1])
        outcome = _outcome(y, infos[0], y_name)
        return Design(outcome, x, y_name, infos[1].column_names, terms, rows, formula)

    def _table(self, rows: Array) -> pd.DataFrame:
        """Our own checked copy of the columns."""
        usage, columns = self.usage, {}
        for name, source in self.source.items():
            column = plain(source.iloc[rows])
            if name in usage.bare:
                check_implicit_levels(name, column)
            elif name not in usage.categories | usage.converted | usage.compared:
                check_text(name, column)
            if column.dtype.kind == "i" and name in usage.multiplied - usage.categories:
                column = column.astype(float)
            columns[name] = column.array
        return pd.DataFrame(columns, self.frame.index[rows])

    def _matrices(self, table: pd.DataFrame) -> tuple[list[Any], Array, Array]:
        columns = for_patsy(table, self.codes)
        with explained(self.text, self.frame):
            infos = patsy.design_matrix_builders(
                self.sides, lambda: iter([columns]), self.namespace, KeepMissing()
            )
            y, x = build_matrices(infos, table)
        for factor, info in infos[1].factor_infos.items():
            implicit = info.type == "categorical" and not factor.code.startswith("C(")
            if implicit and factor.code not in table and are_dates(info.categories):
                refuse_dates(factor.code)
        if len(y) != len(table):
            raise DataError(
                f"The formula gives {len(y)} rows where {len(table)} are in use. Make its "
                "variables columns of the data."
            )
        return infos, y, x


def _source_columns(
    frame: pd.DataFrame, names: set[str], namespace: Mapping[str, Any]
) -> dict[str, pd.Series]:
    """The columns that are read, with the caller's own row-long variables among them."""
    columns = {name: frame[name] for name in frame.columns.unique() if name in names}
    for name, column in columns.items():
        if column.ndim > 1:
            raise DataError(f"The data have several columns named {name!r}. Rename them.")
    for name in sorted(names - set(columns)):
        value = namespace.get(name)
        if isinstance(value, pd.Series) and not value.index.equals(frame.index):
            raise DataError(
                f"The Series {name!r} has another index than the data. Make it a column."
            )
        if isinstance(value, pd.Series | np.ndarray) and value.shape == (len(frame),):
            columns[name] = pd.Series(value, name=name)
    return columns


def _faults(table: pd.DataFrame, values: Array, names: list[str]) -> pd.DataFrame:
    """Flags for the values that are not finite, or for their causes in the table."""
    flags = ~np.isfinite(values)
    # One missing value spoils a whole column under center(), so blame the source first.
    causes = table.isna().to_numpy() & flags.any(axis=1, keepdims=True)
    if causes.any():
        return pd.DataFrame(causes, table.index, table.columns)
    return pd.DataFrame(flags, table.index, names)


def _outcome(y: Array, info: Any, name: str) -> Array:
    if y.shape[1] == 2 and info.column_names[1].endswith("[True]"):
        return y[:, 1]
    if y.shape[1] != 1:
        raise DataError(
            f"The outcome {name!r} must be one column of numbers. Convert it with "
            "pandas.to_numeric."
        )
    return y[:, 0]
