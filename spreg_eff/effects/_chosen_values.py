"""Slopes at values that the user chooses, as if every unit had them."""

from collections.abc import Mapping
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from ..exceptions import DataError
from ..sample._formula import Formula
from ..sample._sample import Sample
from ..weights._ids import locate
from ._slopes import Slopes, by_variable


def slopes_at(sample: Sample, formula: Formula | None, at: Any) -> Slopes:
    """A list of values gives rows for each of them, and several lists for each combination."""
    if not isinstance(at, Mapping | pd.Series):
        raise TypeError(f"at must be a dict such as {{'x': 2}}, not a {type(at).__name__}.")
    known = list(sample.sources.names if formula is None else formula.table)
    known += [sample.regimes.label] if sample.regimes else []
    if unknown := [name for name in dict(at) if name not in known]:
        raise DataError(
            f"at names {listing(unknown)}, which the model does not read. It reads "
            f"{listing(known, 25)}."
        )
    lists = {name: list(value) for name, value in at.items() if pd.api.types.is_list_like(value)}
    if not all(lists.values()):
        raise DataError("at holds an empty list. Give each variable a value, or several.")
    single = {name: value for name, value in at.items() if name not in lists}
    rows = []
    notes = [f"Every unit is taken to have {_words(single)}."] if single else []
    for values in product(*lists.values()):
        chosen = dict(zip(lists, values, strict=True))
        found = _at_one(sample, formula, single | chosen)
        suffix = f" at {_words(chosen)}" if chosen else ""
        rows += [row._replace(name=row.name + suffix) for row in found.rows]
        notes += found.notes
    return Slopes(rows, list(dict.fromkeys(notes)))


def _words(chosen: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in chosen.items()
    )


def _at_one(sample: Sample, formula: Formula | None, chosen: Mapping[str, Any]) -> Slopes:
    regimes = sample.regimes
    regime = None
    if regimes is not None and regimes.label in chosen:
        regime = int(locate(pd.Index([chosen[regimes.label]]), regimes.levels)[0])
        if regime < 0:
            raise DataError(
                f"There is no regime {chosen[regimes.label]!r}. They are {listing(regimes.levels)}."
            )
    if formula is None:
        found = by_variable(sample, None, None, regime)
        if set(chosen) & set(sample.sources.names):
            note = (
                "Without a formula the columns do not depend on each other, so at= moves nothing."
            )
            found.notes.append(note)
        return found
    given = {name: value for name, value in chosen.items() if name in formula.table}
    for name, value in given.items():
        if formula.table[name].dtype.kind in "fiu" and not isinstance(value, Real):
            raise DataError(f"at needs a number for {name!r}, such as its mean, and not {value!r}.")
    table = formula.as_fitted(formula.table.assign(**given))
    if (
        table[list(given)].isna().any(axis=None)
        or not np.isfinite(formula.design(table.iloc[:200], sample.sources.names)).all()
    ):
        raise DataError(f"The formula has no finite value at {_words(given)}. Choose others.")
    found = by_variable(sample, formula, table, regime)
    for name in given:
        column = formula.table[name]
        if column.dtype.kind in "fiu" and not column.min() <= given[name] <= column.max():
            found.notes.append(
                f"{_words({name: given[name]})} lies outside the data, which run from "
                f"{column.min():.4g} to {column.max():.4g}."
            )
    return found
