"""Evaluating a formula with patsy, without ever losing a row silently."""

import ast
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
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


class _KeepMissing(patsy.NAAction):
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


_FORMULA_NAMES = {"np": np, "pd": pd, "C": patsy.stateful_transform(_Levels)}


def caller_namespace(depth: int) -> patsy.EvalEnvironment:
    """The variables `depth` frames above the function that calls this, with np and pd behind."""
    frame = sys._getframe(depth + 1)
    # Holding the live frame would let a later assignment change a stored formula's meaning.
    return patsy.EvalEnvironment([dict(frame.f_locals), dict(frame.f_globals), _FORMULA_NAMES])


@contextmanager
def _explained(formula: str, table: pd.DataFrame) -> Iterator[None]:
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
            f"data have the columns {listing(table.columns, 25)}; write an odd name as Q('name')."
        ) from None


def variables(code: str) -> dict[str, bool]:
    """The names that an expression reads, each with whether it is the whole expression."""
    tree = ast.parse(code.strip(), mode="eval").body
    called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    found = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node not in called:
            found[node.id] = node is tree
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
            found[str(getattr(node.args[0], "value", ""))] = node is tree
    return found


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
        with _explained(self.text, self.table):
            terms = patsy.ModelDesc.from_formula(self.text).rhs_termlist
            (info,) = patsy.design_matrix_builders([terms], lambda: iter([self.table]), namespace)
        return Formula(self.text, self.table, info)

    def design(self, frame: pd.DataFrame, names: Sequence[str]) -> Array:
        """The named columns of the design for other rows, coded as in the fit."""
        if absent := [name for name in self.table if name not in frame]:
            raise DataError(
                f"The new data lack the columns {listing(absent)}, which the formula needs."
            )
        table = pd.DataFrame({name: plain(frame[name]) for name in self.table}, frame.index)
        for name in table:
            if self.table[name].dtype.kind in "fiu":
                check_text(name, table[name])
            if self.is_factor(name):
                known = self.table[name]
                if len(unseen := table[name][~table[name].isin(known.unique())].dropna().unique()):
                    raise DataError(
                        f"The column {name!r} has the levels {listing(unseen)}, which the fit "
                        f"never saw. It knows {listing(known.unique())}."
                    )
                table[name] = (
                    table[name] if table[name].hasnans else table[name].astype(known.dtype)
                )
        with _explained(self.text, table):
            design = _build([self.info], table)[0]
        return design[:, [self.info.column_name_indexes[name] for name in names]]

    def is_factor(self, name: str) -> bool:
        """Whether the column is a set of levels rather than a quantity."""
        if self.table[name].dtype.kind not in "fiu":
            return True
        uses = [
            (f.name(), i.type)
            for f, i in self.info.factor_infos.items()
            if name in variables(f.name())
        ]
        direct = (f"C({name})", f"C({name},", "C(Q(")
        return all(kind == "categorical" and code.startswith(direct) for code, kind in uses)

    def steps_in(self, name: str) -> bool:
        """Whether a term cuts this quantity into classes, so that it has no derivative."""
        factors = self.info.factor_infos.items()
        return any(i.type == "categorical" and name in variables(f.name()) for f, i in factors)


def _build(infos: Sequence[Any], table: pd.DataFrame) -> list[Array]:
    action = _KeepMissing()
    if not any(info.factor_infos for info in infos):
        return [np.ones((len(table), len(info.column_names))) for info in infos]
    matrices = [np.asarray(m) for m in patsy.build_design_matrices(infos, table, NA_action=action)]
    # A missing level leaves no NaN behind by itself.
    matrices[-1][action.rows & np.isfinite(np.hstack(matrices)).all(axis=1)] = np.nan
    return matrices


@dataclass(frozen=True, eq=False)
class Design:
    """The outcome and regressors of the rows that are used."""

    y: Array
    x: Array
    y_name: str
    names: list[str]
    terms: list[str]
    """The term that each column belongs to."""
    rows: Array
    """Which rows of the data these are."""
    formula: Formula | None = None


def evaluate_formula(
    text: str, frame: pd.DataFrame, rows: Array, missing: str, namespace: patsy.EvalEnvironment
) -> Design:
    if not isinstance(text, str):
        raise TypeError(f"The formula must be a string such as 'y ~ x', not {type(text).__name__}.")
    with _explained(text, frame):
        description = patsy.ModelDesc.from_formula(text)
        sides = [description.lhs_termlist, description.rhs_termlist]
        read = [[variables(f.code) for term in side for f in term.factors] for side in sides]
    if len(sides[0]) != 1:
        raise DataError(f"The formula {text!r} needs exactly one outcome on the left of '~'.")
    source = _source_columns(
        frame, {name for uses in read[0] + read[1] for name in uses}, namespace.namespace
    )
    # Keep only what the formula mentions, so that a model does not pin the caller's other data.
    words, known = (
        set(re.findall(r"\w+", text)).union(*read[0], *read[1]) - set(source),
        namespace.namespace,
    )
    namespace = patsy.EvalEnvironment([{word: known[word] for word in words if word in known}])
    in_categories = {
        n
        for side in sides
        for t in side
        for f in t.factors
        if "C(" in f.code
        for n in variables(f.code)
    }
    while True:
        table = pd.DataFrame(
            {name: plain(source[name].iloc[rows]).array for name in source}, frame.index[rows]
        )
        for name in table:
            if name not in in_categories and not any(
                f"{name}." in f.code for s in sides for t in s for f in t.factors
            ):
                check_text(name, table[name])
        try:
            with _explained(text, frame):
                infos = patsy.design_matrix_builders(
                    sides, lambda t=table: iter([t]), namespace, _KeepMissing()
                )
                y, x = _build(infos, table)
        except (DataError, ValueError):
            faults = table.isna()
            if not faults.any(axis=None):
                raise
        else:
            if np.isfinite(y).all() and np.isfinite(x).all():
                break
            faults = pd.DataFrame(
                ~np.isfinite(np.column_stack([y, x])),
                table.index,
                infos[0].column_names + infos[1].column_names,
            )
            # One missing value spoils a whole column under center(), so blame the source first.
            if (blamed := table.isna().to_numpy() & faults.to_numpy().any(axis=1)[:, None]).any():
                faults = pd.DataFrame(blamed, table.index, table.columns)
        rows = without_faults(rows, faults, missing)
    y_name = sides[0][0].name()
    used = [name for name in table if any(name in uses for uses in read[1])]
    terms = [
        name
        for name, where in infos[1].term_name_slices.items()
        for _ in range(where.start, where.stop)
    ]
    formula = Formula(text, table[used], infos[1])
    return Design(
        _outcome(y, infos[0], y_name), x, y_name, infos[1].column_names, terms, rows, formula
    )


def _source_columns(
    frame: pd.DataFrame, names: set[str], namespace: Mapping[str, Any]
) -> dict[str, pd.Series]:
    """The columns that are read, with the caller's own row-long variables among them."""
    columns = {}
    for name in [
        *(n for n in frame.columns.unique() if n in names),
        *sorted(names - set(frame.columns)),
    ]:
        value: Any = frame[name] if name in frame else namespace.get(name)
        if name in frame and value.ndim > 1:
            raise DataError(f"The data have several columns named {name!r}. Rename them.")
        if isinstance(value, pd.Series) and not value.index.equals(frame.index):
            raise DataError(
                f"The Series {name!r} has another index than the data. Make it a column."
            )
        if isinstance(value, pd.Series | np.ndarray) and value.shape == (len(frame),):
            columns[name] = pd.Series(value)
    return columns


def _outcome(y: Array, info: Any, name: str) -> Array:
    if y.shape[1] == 2 and info.column_names[1].endswith("[True]"):
        return y[:, 1]
    if y.shape[1] != 1:
        raise DataError(
            f"The outcome {name!r} must be one column of numbers. Convert it with "
            "pandas.to_numeric."
        )
    return y[:, 0]


def without_faults(rows: Array, faults: pd.DataFrame, missing: str) -> Array:
    """The rows that have no NaN or infinity, if the user allowed dropping the others."""
    flags = faults.to_numpy()
    if missing == "drop" and not flags.any(axis=1).all():
        return rows[~flags.any(axis=1)]
    places = [
        f"{name!r} in the rows {listing(faults.index[column], 6)}"
        for name, column in zip(faults.columns, flags.T, strict=True)
        if column.any()
    ]
    remedy = "Fix them, or pass missing='drop'" if missing == "raise" else "No row would be left"
    raise DataError(f"Missing or infinite values: {'; '.join(places[:5])}. {remedy}.")
