"""The regime of each cell that a prediction is about."""

import numpy as np

from .._messages import listing
from .._typing import Array
from ..exceptions import DataError, IdentificationError
from ..sample._absorb import as_factor
from ..sample._recipe import NONE
from ..sample._rows import key_column
from ..sample._sample import Sample
from ..weights._ids import locate
from ._rows import Cells, RequestedRows


def target_regimes(
    sample: Sample, rows: RequestedRows, cells: Cells, fitted_units: Array, size: int
) -> tuple[Array | None, bool]:
    """Their codes on a grid with `size` units, and whether the fitted cells keep theirs."""
    regimes = sample.regimes
    if regimes is None:
        return None, True
    fitted = sample.to_grid(regimes.codes + 1).astype(int) - 1
    is_steady = np.ptp(fitted, axis=1) == 0
    is_here = fitted_units >= 0
    before = np.full((size, len(cells.fitted_periods)), NONE)
    before[fitted_units[is_here]] = fitted[is_here][:, cells.fitted_periods]
    codes = before.copy()
    codes[np.ix_(fitted_units[is_here & ~is_steady], cells.fitted_periods < 0)] = NONE
    if (own := _own_codes(sample, rows, has_place=bool(is_here.any()))) is not None:
        codes[cells.unit, cells.period] = own
    if np.any(codes[cells.unit, cells.period] < 0):
        remedy = f"Give exog the column {regimes.label!r}."
        if not regimes.is_column:
            remedy = "For other rows than the fitted ones, regimes= must have named a column."
        raise DataError(f"The regimes of these rows are not known. {remedy}")
    has_changed = bool(np.any((before >= 0) & (codes >= 0) & (codes != before)))
    intercepts = np.sum(sample.recipe.source == NONE)
    if has_changed and sample.effects.absorbs_intercept and intercepts < len(regimes.levels) - 1:
        raise IdentificationError(
            "The effects absorb the regimes' intercepts, so the fit cannot predict a row in "
            "another regime than its own. Keep each in the one that it had."
        )
    return codes, not has_changed


def _own_codes(sample: Sample, rows: RequestedRows, has_place: bool) -> Array | None:
    regimes = sample.regimes
    assert regimes is not None
    table = rows.table
    if regimes.is_column and regimes.label in [*table.columns, *table.index.names]:
        given = as_factor(key_column(regimes.label, table, "regimes"))
        found = locate(given, regimes.levels)
        if np.any(found < 0):
            raise DataError(
                f"The fit has no regime {listing(given[found < 0].unique())}. It has "
                f"{listing(regimes.levels)}."
            )
        return found
    if has_place or sample.effects.is_panel or not rows.have_ids(sample):
        return None
    unit = rows.among_fitted(sample)
    return np.where(unit < 0, NONE, sample.to_grid(regimes.codes)[unit, 0]).astype(int)
