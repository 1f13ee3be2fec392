"""How the design changes when one column, or one of the user's variables, changes by a unit."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from .._messages import listing
from .._typing import Array
from ..sample._expressions import variables
from ..sample._formula import Formula
from ..sample._sample import Sample


class Slope(NamedTuple):
    name: str
    columns: Array
    values: Array
    """The change in those columns: a row for each unit, or one row if all units agree."""


class Slopes(NamedTuple):
    rows: list[Slope]
    notes: list[str]


def by_column(sample: Sample) -> Slopes:
    varying = np.flatnonzero(np.ptp(sample.x[:, : sample.own_columns], axis=0) > 0)
    rows = [Slope(sample.names[j], np.array([j]), np.ones((1, 1))) for j in varying]
    reads = _reads(sample.formula) if sample.formula else {}
    uses = Counter(name for names in reads.values() for name in names)

    def is_one_variable(term: str) -> bool:
        """One column, or dummies against a reference level, from a variable used only here."""
        columns = [name for name, of in zip(sample.names, sample.terms, strict=True) if of == term]
        alone = len(reads[term]) <= 1 and all(uses[name] == 1 for name in reads[term])
        return alone and (columns == [term] or all("[T." in name for name in columns))

    tangled = [term for term in reads if not is_one_variable(term)]
    note = (
        f"The rows for {listing(tangled)} are not the effect of a variable, because their columns "
        "do not change one at a time. Use impacts(by='variable')."
    )
    return Slopes(rows, [note] if tangled else [])


def _reads(formula: Formula) -> dict[str, set[str]]:
    """For each term, the columns of the data that it reads."""
    return {
        term.name(): {n for f in term.factors for n in variables(f.code) if n in formula.table}
        for term in patsy.ModelDesc.from_formula(formula.text).rhs_termlist
    }


def by_variable(sample: Sample, formula: Formula) -> Slopes:
    """Derivatives for quantities, and contrasts with the reference level for factors."""
    reads, rows, skipped = _reads(formula), [], []
    for name, column in formula.table.items():
        own = [j for j in range(sample.own_columns) if name in reads[sample.terms[j]]]
        if not own:
            continue
        columns, names = np.array(own), [sample.names[j] for j in own]
        is_factor = formula.is_factor(name)
        # Without an interaction a change of level is the same in every row, so one row will do.
        alone = all(reads[sample.terms[j]] == {name} for j in own)
        table = formula.table.iloc[:1] if is_factor and alone else formula.table
        design = partial(_design_with, formula, table, names, name)
        if is_factor:
            reference, *others = _levels(column, names, [sample.terms[j] for j in own])
            base = design(_filled(table[name], reference))
            for level in others:
                change = design(_filled(table[name], level)) - base
                rows.append(_by_unit(sample, f"{name}[{level} vs {reference}]", columns, change))
        elif (slope := None if formula.steps_in(name) else _derivative(design, column)) is None:
            skipped.append(name)
        else:
            rows.append(_by_unit(sample, name, columns, slope))
    notes = [
        "Each row is the average effect of one more unit of the variable, or of a change of level."
    ]
    if skipped:
        notes.append(
            f"{listing(skipped)} left out: it is constant or a date, or a term has no derivative "
            "by it, as where it is cut into classes."
        )
    return Slopes(rows, notes)


def _design_with(
    formula: Formula, table: pd.DataFrame, names: list[str], name: str, values: Any
) -> Array:
    return formula.design(table.assign(**{name: values}), names)


def _derivative(design: Callable[[Array], Array], column: pd.Series) -> Array | None:
    """Differences with ever shorter steps until they agree; None if they never do."""
    if column.dtype.kind not in "fiu":  # a date has no unit
        return None
    values = column.to_numpy(float)
    low, high = values.min(), values.max()
    if low == high:
        return None
    scale = np.minimum(values, values.std()) if low > 0 else values.std()
    moves = (design(np.roll(values, 1)) != design(values)).any(axis=0)
    previous = None
    for size in 10.0 ** -np.arange(4, 12):
        # Staying inside the observed range keeps splines and logarithms defined.
        below, above = (np.clip(values + sign * size * scale, low, high) for sign in (-1, 1))
        if np.any(above == below):
            break
        slope = (design(above) - design(below)) / (above - below)[:, None]
        if np.any(moves & ~slope.any(axis=0)):  # flat between jumps
            break
        if previous is not None and np.all(
            np.abs(slope - previous).sum(axis=0) <= 1e-4 * np.abs(slope).sum(axis=0)
        ):
            return slope
        previous = slope
    return None


def _filled(column: pd.Series, level: Any) -> pd.Series:
    return pd.Series([level] * len(column), column.index, dtype=column.dtype)


def _levels(column: pd.Series, names: list[str], terms: list[str]) -> list[Any]:
    """The levels, with the one that the coding of the main effect leaves out first."""
    levels = column.drop_duplicates().sort_values().tolist()
    coded = {name.removeprefix(term) for name, term in zip(names, terms, strict=True)}
    return sorted(levels, key=lambda level: f"[T.{level}]" in coded)


def _by_unit(sample: Sample, name: str, columns: Array, change: Array) -> Slope:
    moved = change.any(axis=0)
    values = change[:, moved] if len(change) == 1 else sample.to_grid(change[:, moved]).mean(axis=1)
    if np.all(np.ptp(values, axis=0) <= 1e-8 * np.abs(values).max(axis=0)):
        values = values.mean(axis=0, keepdims=True)
    return Slope(name, columns[moved], values)
