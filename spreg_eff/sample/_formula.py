"""A formula as patsy learnt it, which codes new rows and never drops one."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._messages import listing
from .._typing import Array
from ..exceptions import DataError
from ._columns import check_text, plain
from ._expressions import declared_category, variables


class KeepMissing(patsy.NAAction):
    """Turn the rows that have a missing value into NaN, where patsy would drop or raise."""

    def is_numerical_NA(self, arr: Any) -> Array:
        return np.zeros(len(arr), dtype=bool)  # NaN reaches the design by itself

    def handle_NA(self, values: list[Array], is_NAs: list[Array], origins: Any) -> list[Array]:
        self.rows = np.any(is_NAs, axis=0) if len(is_NAs) else False
        return [
            np.maximum(value, 0) if value.dtype.kind == "i" and value.ndim == 1 else value
            for value in values
        ]


class _Levels:
    """patsy's C(), which loops over the rows in Python unless it gets a pandas Categorical."""

    def memorize_chunk(self, data: Any, *args: Any, **options: Any) -> None:
        simple = isinstance(data, pd.Series) and not args and not options
        usable = simple and (data.dtype.kind in "iuf" or pd.api.types.is_string_dtype(data))
        self._levels = pd.Categorical(data).categories if usable else None

    def memorize_finish(self) -> None:
        pass

    def transform(self, data: Any, *args: Any, **options: Any) -> Any:
        if self._levels is not None and np.all((codes := self._levels.get_indexer(data)) >= 0):
            return pd.Series(pd.Categorical.from_codes(codes, self._levels), data.index)
        return patsy.builtins.C(data, *args, **options)


_MARKERS = {"C": patsy.stateful_transform(_Levels), "I": patsy.builtins.I, "Q": patsy.builtins.Q}
_FORMULA_NAMES = {"np": np, "pd": pd} | _MARKERS


def caller_namespace(depth: int) -> patsy.EvalEnvironment:
    """The variables `depth` frames above the function that calls this, with np and pd behind."""
    frame = sys._getframe(depth + 1)
    # Holding the live frame would let a later assignment change a stored formula's meaning.
    names = _FORMULA_NAMES | frame.f_globals | dict(frame.f_locals)
    # A script's I = np.eye(n), or a contiguity matrix C, must not hide the formula's functions.
    names |= {name: function for name, function in _MARKERS.items() if not callable(names[name])}
    return patsy.EvalEnvironment([names])


@contextmanager
def explained(formula: str, table: pd.DataFrame) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except SyntaxError:
        raise DataError(
            f"Cannot read the formula {formula!r}. Write a column whose name has spaces or is a "
            "Python keyword, such as lambda, as Q('name'), or rename it."
        ) from None
    except (patsy.PatsyError, NameError, TypeError) as error:
        raise DataError(
            f"Cannot evaluate the formula {formula!r}: {getattr(error, 'message', error)}. The "
            f"data have the columns {listing(table.columns, 25)}; write an odd name as Q('name') "
            "and a function as np.log(x)."
        ) from None


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula, the columns that it reads, and the coding that it learnt from them."""

    text: str
    table: pd.DataFrame
    """The columns that the right-hand side reads, in the fitted rows."""
    info: Any = None
    """patsy's DesignInfo. A loaded formula has none until it is evaluated again."""

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"info": None}

    def relearn(self, namespace: patsy.EvalEnvironment) -> "Formula":
        with explained(self.text, self.table):
            terms = patsy.ModelDesc.from_formula(self.text).rhs_termlist
            (info,) = patsy.design_matrix_builders([terms], lambda: iter([self.table]), namespace)
        return Formula(self.text, self.table, info)

    def design(self, frame: pd.DataFrame, names: Sequence[str]) -> Array:
        """The named columns of the design for other rows, coded as in the fit."""
        if absent := [name for name in self.table if name not in frame]:
            raise DataError(
                f"The new data lack the columns {listing(absent)}, which the formula needs."
            )
        columns = {name: self._as_fitted(name, frame[name]).array for name in self.table}
        table = pd.DataFrame(columns, frame.index)
        with explained(self.text, table):
            design = build_matrices([self.info], table)[0]
        return design[:, [self.info.column_name_indexes[name] for name in names]]

    def _as_fitted(self, name: str, given: pd.Series) -> pd.Series:
        """A column of new rows, checked against the fitted one and given its dtype."""
        column, known = plain(given), self.table[name]
        if known.dtype.kind in "fiu":
            check_text(name, column)
        if not self.is_factor(name):
            return column.astype(float) if known.dtype.kind + column.dtype.kind == "fi" else column
        if len(unseen := column[~column.isin(known.unique())].dropna().unique()):
            raise DataError(
                f"The column {name!r} has the levels {listing(unseen)}, which the fit never saw. "
                f"It knows {listing(known.unique())}."
            )
        return column if column.hasnans else column.astype(known.dtype)

    def is_factor(self, name: str) -> bool:
        """Whether the column is a set of levels rather than a quantity or a date."""
        if self.table[name].dtype.kind not in "fiuMm":
            return True
        codes = [factor.name() for factor in self.info.factor_infos]
        return all(declared_category(code) == name for code in codes if name in variables(code))

    def steps_in(self, name: str) -> bool:
        """Whether a term cuts this quantity into classes, so that it has no derivative."""
        factors = self.info.factor_infos.items()
        return any(i.type == "categorical" and name in variables(f.name()) for f, i in factors)


def for_patsy(table: pd.DataFrame, codes: Sequence[str]) -> dict[str, Any]:
    """The columns, as arrays where no expression could want a Series: patsy is faster on them."""
    expressions = " ".join(code for code in codes if not code.isidentifier())
    return {
        name: column.to_numpy()
        if column.dtype.kind in "fi" and name in codes and name not in expressions
        else column
        for name, column in table.items()
    }


def build_matrices(infos: Sequence[Any], table: pd.DataFrame) -> list[Array]:
    """A matrix for each design. A row with a missing value has NaN in one of them."""
    action = KeepMissing()
    if not any(info.factor_infos for info in infos):
        return [np.ones((len(table), len(info.column_names))) for info in infos]
    columns = for_patsy(table, [factor.code for info in infos for factor in info.factor_infos])
    matrices = [
        np.asarray(m) for m in patsy.build_design_matrices(infos, columns, NA_action=action)
    ]
    # A missing level leaves no NaN behind by itself.
    matrices[-1][action.rows & np.isfinite(np.hstack(matrices)).all(axis=1)] = np.nan
    return matrices
