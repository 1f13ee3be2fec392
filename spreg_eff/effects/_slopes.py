"""How the design changes when one column, or one of the user's variables, changes by a unit."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from .._messages import listing
from .._typing import Array
from ..sample._formula import Formula, variables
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
    if sample.formula is None:
        return Slopes(rows, [])
    terms = patsy.ModelDesc.from_formula(sample.formula.text).rhs_termlist
    reads = {
        t.name(): {n for f in t.factors for n in variables(f.code) if n in sample.formula.table}
        for t in terms
    }
    uses = Counter(name for names in reads.values() for name in names)
    widths = Counter(sample.terms)
    tangled = [
        term
        for term, names in reads.items()
        if len(names) > 1
        or any(uses[name] > 1 for name in names)
        or (widths[term] > 1 and "C(" not in term and not names <= set(variables(term)) & {term})
    ]
    note = (
        f"The rows for {listing(tangled)} are not the effect of a variable, because their columns "
        "cannot change one at a time. Use impacts(by='variable')."
    )
    return Slopes(rows, [note] if tangled else [])


def by_variable(sample: Sample, formula: Formula) -> Slopes:
    """Derivatives for quantities, and contrasts with the reference level for factors."""
    names, rows, skipped = sample.names[: sample.own_columns], [], []

    def design(name: str, values: Any) -> Array:
        return formula.design(formula.table.assign(**{name: values}), names)

    for name, column in formula.table.items():
        if formula.is_factor(name):
            reference, *others = _levels(column, names, name)
            base = design(name, _filled(column, reference))
            for level in others:
                change = design(name, _filled(column, level)) - base
                rows.append(_by_unit(sample, f"{name}[{level} vs {reference}]", change))
            continue
        values, estimates = column.to_numpy(float), []
        step = np.minimum(values, values.std()) if values.min() > 0 else values.std()
        for size in () if formula.steps_in(name) or not values.std() else (1e-5, 1e-4):
            # Staying inside the observed range keeps splines and logarithms defined.
            below, above = (
                np.clip(values + sign * size * step, values.min(), values.max()) for sign in (-1, 1)
            )
            estimates.append((design(name, above) - design(name, below)) / (above - below)[:, None])
        smooth = (
            estimates
            and estimates[0].any()
            and np.all(
                np.abs(estimates[0] - estimates[1]).mean(axis=0)
                <= 1e-2 * np.abs(estimates[0]).mean(axis=0)
            )
        )
        if smooth:
            rows.append(_by_unit(sample, name, estimates[0]))
        else:
            skipped.append(name)
    notes = [
        "Each row is the average effect of one more unit of the variable, or of a change of level."
    ]
    if skipped:
        notes.append(
            f"{listing(skipped)} left out: the design jumps with it, so it has no derivative."
        )
    return Slopes(rows, notes)


def _filled(column: pd.Series, level: Any) -> pd.Series:
    return pd.Series([level] * len(column), column.index, dtype=column.dtype)


def _levels(column: pd.Series, design_names: tuple[str, ...], name: str) -> list[Any]:
    """The levels, with the one that the design's own coding leaves out first."""
    levels = column.drop_duplicates().sort_values().tolist()
    coded = [text for text in design_names if name in text]
    return sorted(levels, key=lambda level: any(f"[T.{level}]" in text for text in coded))


def _by_unit(sample: Sample, name: str, change: Array) -> Slope:
    columns = np.flatnonzero(change.any(axis=0))
    values = sample.to_grid(change[:, columns]).mean(axis=1)
    uniform = np.all(np.ptp(values, axis=0) <= 1e-8 * np.abs(values).max(axis=0))
    return Slope(name, columns, values.mean(axis=0, keepdims=True) if uniform else values)
