"""The entity, period and absorbed groups of each row that a prediction is about."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import listing
from .._typing import Array
from ..exceptions import DataError
from ..group_effects._dummies import DummyEffects, Grouping
from ..sample._absorb import as_factor, combined
from ..sample._rows import key_column
from ..sample._sample import Sample
from ..weights._ids import locate
from ._rows import Cells, RequestedRows


def target_dummies(
    sample: Sample, rows: RequestedRows, cells: Cells, fitted_units: Array, size: int
) -> tuple[Any, bool]:
    """The effects' dummies on a grid with `size` units, and whether they are those of the fit."""
    effects = sample.as_dummies()
    is_here = fitted_units >= 0
    blocks = [sparse.csc_array((size * len(cells.fitted_periods), 0))]
    are_fitted = True
    for grouping in effects.groupings:
        fitted = grouping.codes.reshape(effects.shape)[:, cells.fitted_periods]
        if grouping is not effects.of_entities:
            fitted[:, cells.fitted_periods < 0] = -1
        codes = np.full((size, len(cells.fitted_periods)), -1)
        codes[fitted_units[is_here]] = fitted[is_here]
        own = _own_levels(sample, effects, grouping, rows, has_place=bool(is_here.any()))
        if own is not None:
            codes[cells.unit, cells.period] = own
            are_fitted &= np.array_equal(codes[fitted_units[is_here]], fitted[is_here])
        if grouping.is_exhaustive and np.any(codes[cells.unit, cells.period] < 0):
            raise DataError(_lacking(grouping))
        blocks.append(grouping._replace(codes=codes.ravel()).dummies())
    return sparse.hstack(blocks, "csr"), are_fitted


def _own_levels(
    sample: Sample, effects: DummyEffects, grouping: Grouping, rows: RequestedRows, has_place: bool
) -> Array | None:
    """Each row's level, if its columns or its ids give one that its place does not."""
    table = rows.table
    if grouping.columns and set(grouping.columns) <= {*table.columns, *table.index.names}:
        given = combined(
            [as_factor(key_column(name, table, "absorb")) for name in grouping.columns]
        )
        found = locate(given, grouping.levels)
        if np.any(found < 0):
            raise DataError(
                f"The levels {listing(given[found < 0].unique())} of {grouping.label!r} were not "
                "in the fit, so they have no effect. Leave those rows out."
            )
        return found
    if has_place:
        return None
    unit = rows.among_fitted(sample)
    if grouping is effects.of_entities:
        return unit
    if effects.is_panel:
        is_time = not any(grouping is item for item in effects.absorbed)
        has_times = is_time and rows.times is not None
        return locate(pd.Index(rows.times), sample.period_ids) if has_times else None
    return np.where(unit < 0, -1, grouping.codes[unit]) if rows.have_ids(sample) else None


def _lacking(grouping: Grouping) -> str:
    if grouping.columns:
        return f"These rows need their absorbed effects: give exog {listing(grouping.columns)}."
    return (
        f"Some of these rows have no effect for {grouping.label!r} in the fit. Keep to its units "
        "and periods, labelled as there. For other rows, absorb= must have named columns."
    )
