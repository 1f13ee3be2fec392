"""The rows that a prediction is asked for, and where they sit among the units."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.util import hash_pandas_object

from .._messages import Note, announce, listing
from .._typing import Array
from ..exceptions import AlignmentError, AlignmentWarning, DataError
from ..sample._absorb import as_factor, combined
from ..sample._arrays import as_columns, new_rows
from ..sample._dynamics import check_even, clock
from ..sample._estimable import Relations
from ..sample._formula import Formula
from ..sample._header import lacking_columns
from ..sample._rows import key_column
from ..sample._sample import Sample
from ..sample._variances import VarianceWeights
from ..weights._align import align_rows
from ..weights._ids import locate, match_ids, plain
from ..weights._matrix import Weights


class TargetCells(NamedTuple):
    """Where rows sit in a grid of the fitted units by some periods."""

    unit: Array
    period: Array
    fitted_periods: Array
    """For each of those periods, its position in the fit, or -1."""
    steps: Array | None = None
    """In a dynamic panel, how far each lies beyond the fit: 0 inside, and -1 for the start."""

    @classmethod
    def in_one_period(cls, unit: Array) -> "TargetCells":
        return cls(unit, np.zeros_like(unit), np.zeros(1, int))


def among_target(fitted: Array, fitted_units: Array, size: int, gap: float) -> Array:
    """From the fitted units' values to those of the target's `size` units, `gap` for new ones."""
    is_here = fitted_units >= 0
    values = np.full((size, *fitted.shape[1:]), gap)
    values[fitted_units[is_here]] = fitted[is_here]
    return values


@dataclass(frozen=True, eq=False)
class RequestedRows:
    """The requested rows: their design, and whatever identifies them."""

    x: Array
    index: pd.Index | None
    keys: Any
    """Ids from the column that the fit used, if the rows have it."""
    times: Any
    as_fitted: bool
    """Whether these are the fit's own rows, in the same order."""
    table: pd.DataFrame
    """Their other columns, if they came with any."""

    @classmethod
    def of(cls, relations: Relations, formula: Formula | None, exog: Any) -> "RequestedRows":
        sample = relations.sample
        names = relations.names
        if exog is None:
            keys = sample.unit_ids[sample.unit] if sample.key_names[0] else None
            table = pd.DataFrame(index=pd.Series(sample.y, sample.index).index)
            return cls(relations.x, sample.index, keys, None, True, table)
        needed = list(names if formula is None else formula.table)
        exog, labelled = new_rows(exog, needed, sample.index)
        is_table = isinstance(exog, pd.DataFrame)
        if formula is not None and not is_table:
            raise TypeError(
                "The model came from a formula, so exog must be a DataFrame with its variables."
            )
        if not len(exog):
            raise DataError("exog has no rows.")
        if formula is not None:
            x = formula.design(exog, names)
        elif is_table and set(names) & set(map(str, exog.columns)):
            if absent := [name for name in names if name not in map(str, exog.columns)]:
                raise lacking_columns(exog, absent, "exog")
            x = as_columns(exog.rename(columns=str)[list(names)], "exog")[0]
        else:
            x = as_columns(exog, "exog")[0]
        if x.shape[1] != len(names):
            raise DataError(
                f"exog needs the columns {listing(names, 25)}, without any Durbin terms; it has "
                f"{x.shape[1]}."
            )
        index = exog.index if labelled else None
        if (bad := ~np.isfinite(x)).any():
            where = np.flatnonzero(bad.any(axis=1))
            columns = listing(np.array(names)[bad.any(axis=0)])
            raise DataError(
                f"Missing or infinite values in {columns}, rows "
                f"{listing(where if index is None else index[where])}."
            )
        keys, times = (
            key_column(name, exog, "ids")
            if is_table and name is not None and name in [*exog.columns, *exog.index.names]
            else None
            for name in sample.key_names
        )
        same = len(x) == len(sample.y) and (
            index is None or sample.index is None or index.equals(sample.index)
        )
        lacks_a_key = keys is None or (times is None and sample.key_names[1] is not None)
        table = exog if is_table else pd.DataFrame(index=range(len(x)))
        as_fitted = same and lacks_a_key and _keep_their_places(sample, keys, times)
        return cls(x, index, keys, times, as_fitted, table)

    def root_weights(self, sample: Sample, given: Any) -> Array | None:
        """The roots of the rows' own variance weights, if they bring any."""
        if sample.var_weights is None:
            if given is not None:
                raise DataError("The model was fitted without var_weights, so it takes none here.")
            return None
        if given is None and sample.var_weights.column in self.table.columns:
            given = sample.var_weights.column
        if given is None:
            return None
        rows = np.arange(len(self.x))
        if isinstance(given, Real):
            given = np.full(len(rows), given)
        return np.sqrt(VarianceWeights.read(given, self.table, self.index is not None, rows).values)

    def have_ids(self, sample: Sample) -> bool:
        """Whether the rows say which units they are, and are not merely numbered."""
        return self.keys is not None or (_names_units(self.index) and _names_units(sample.index))

    def factor(self, names: Sequence[str], option: str) -> pd.Index | None:
        """Each row's level of the factor that these columns make, if the rows have them all."""
        if not (names and set(names) <= {*self.table.columns, *self.table.index.names}):
            return None
        return combined([as_factor(key_column(name, self.table, option)) for name in names])

    def codes_by_id(self, sample: Sample, of_units: Array) -> Array | None:
        """In a cross-section, each row's entry among the fitted units' codes, or -1."""
        if sample.effects.is_panel or not self.have_ids(sample):
            return None
        return np.append(of_units, -1)[self.among_fitted(sample)]

    def among_fitted(self, sample: Sample) -> Array:
        """Each row's unit in the fit, or -1."""
        if self.as_fitted:
            return sample.unit
        if self.keys is not None:
            return _positions(self.keys, sample.unit_ids)
        if self.index is not None and sample.index is not None:
            row = locate(self.index, sample.index)
            return np.where(row < 0, -1, sample.unit[row])
        return np.full(len(self.x), -1)

    def renumbering_notes(self, relations: Relations, cells: TargetCells) -> list[Note]:
        """Rows that were sorted and then numbered anew would take other rows' places."""
        sample = relations.sample
        has_keys = self.keys is not None and not self.as_fitted
        if has_keys or (_names_units(self.index) and _names_units(sample.index)):
            return []
        if not _is_rearranged(self.x, sample.to_grid(relations.x)[cells.unit, cells.period]):
            return []
        keys = listing(name for name in sample.key_names if name is not None)
        text = (
            "exog has the fitted regressors in another order, and its rows are matched to the fit "
            "by their numbers alone. Unless you moved the values on purpose, the predictions are "
            "wrong: keep the index when you sort"
        )
        text += f", or add the columns {keys}." if any(sample.key_names) else "."
        return [Note(text, AlignmentWarning)]

    def in_cross_section(self, sample: Sample, needs_neighbours: bool) -> TargetCells | None:
        """The rows' cells, or None if they are not the fitted units and do not need to be."""
        unit = self.among_fitted(sample)
        everyone = np.arange(len(sample.unit_ids))
        if any(np.array_equal(np.sort(unit), units) for units in (np.sort(sample.unit), everyone)):
            return TargetCells.in_one_period(unit)
        if needs_neighbours:
            raise AlignmentError(
                f"This prediction depends on the neighbours, so exog must hold each of the "
                f"{len(sample.y)} fitted units once, labelled as in the fit; it has {len(unit)} "
                "rows. For new units pass a w= that covers old and new."
            )
        return None

    def in_panel(self, sample: Sample, needs_neighbours: bool) -> TargetCells | None:
        """The rows' cells, or None if they have none and need neither neighbours nor effects."""
        if self.as_fitted:
            periods = np.arange(sample.effects.shape[1])
            return TargetCells(*sample.places, periods, 0 * periods if sample.dynamics else None)
        try:
            return self._panel_cells(sample, needs_neighbours)
        except DataError:
            if needs_neighbours or (sample.effects.is_estimated and not sample.is_stacked):
                raise
        return None

    def _panel_cells(self, sample: Sample, needs_neighbours: bool) -> TargetCells:
        if self.keys is None or self.times is None or self.times.hasnans:
            raise DataError(
                f"exog needs the columns {listing(sample.key_names)}, without gaps, to place its "
                "rows in the panel. Without them it must have the fitted rows, in their order and "
                "under their index."
            )
        unit = self.among_fitted(sample)
        if np.any(unit < 0):
            lacking = "fixed effect" if sample.effects.is_estimated else "place in W"
            lacking = "predicted effect" if sample.effects.is_random else lacking
            raise DataError(
                f"The units {listing(self.keys[unit < 0].unique())} were not in the fit, so they "
                f"have no {lacking}."
            )
        period, labels = self.times.factorize()
        fitted_periods = locate(labels, sample.period_ids)
        steps = None
        if sample.dynamics is not None:
            steps = _steps_ahead(sample, labels, fitted_periods)
            fitted_periods[steps < 0] = 0  # any will do, since nothing is predicted there
        if np.any(fitted_periods < 0) and not sample.effects.covers_new_periods:
            raise DataError(
                f"The periods {listing(labels[fitted_periods < 0])} were not in the fit, so they "
                "have no time effect."
            )
        repeats = len(np.unique(unit * len(labels) + period)) < len(unit)
        cells = TargetCells(unit, period, fitted_periods, steps)
        if sample.is_stacked:
            cells = _in_stack(sample, unit, fitted_periods[period])
        if needs_neighbours and (repeats or not _cover_their_periods(sample, cells)):
            raise DataError(
                "exog must hold every unit exactly once in each of its periods, because units "
                "affect each other."
            )
        if repeats:
            raise DataError("exog repeats a unit within a period. Predict each scenario by itself.")
        return cells

    def among_new(self, sample: Sample, w: Weights) -> tuple[Array, Array]:
        """The positions in a new W of these rows, and of the fitted units."""
        count = len(self.x)
        labels = pd.RangeIndex(count) if self.index is None else self.index
        if self.keys is not None:
            labels = self.keys
        if labels.has_duplicates:
            raise AlignmentError(f"exog repeats the units {listing(labels[labels.duplicated()])}.")
        if count == w.size:
            found = align_rows(w, self.index, self.keys, np.ones(count, dtype=bool), "auto")
            announce(found.notes)
            row = locate(sample.unit_ids, labels)
            return found.units, np.where(row < 0, -1, found.units[row])
        counting = pd.RangeIndex(w.size)
        ids = counting if w.ids is None else w.ids
        unit = locate(labels, ids)
        fitted = locate(sample.unit_ids, ids)
        covered = match_ids(sample.unit_ids.append(labels), ids) is not None
        if w.ids is None and not covered and len(sample.y) + count == w.size:
            fitted[sample.unit] = np.arange(len(sample.y))  # the fitted rows first, then the new
            unit = len(sample.y) + np.arange(count)
        lacking = ids.delete(np.concatenate([unit[unit >= 0], fitted[fitted >= 0]]))
        if np.any(unit < 0) or len(lacking):
            raise AlignmentError(
                f"The new W must cover the fitted units and those in exog. Only in exog: "
                f"{listing(labels[unit < 0])}. Only in W: {listing(lacking)}."
            )
        if w.size > len(fitted) and ids.equals(counting):
            _check_same_neighbours(sample.w[0], w.matrix, fitted)
        return unit, fitted


def _positions(keys: pd.Index, ids: pd.Index) -> Array:
    """Where each key is among the ids, or -1."""
    codes, distinct = keys.factorize()
    return np.append(locate(distinct, ids), -1)[codes]


def _keep_their_places(sample: Sample, keys: pd.Index | None, times: pd.Index | None) -> bool:
    """Whether any ids fit the fitted rows. Sorted rows may have been numbered anew."""
    given = times if keys is None else keys
    if given is None:
        return True
    ids, fitted = (
        (sample.period_ids, sample.period) if keys is None else (sample.unit_ids, sample.unit)
    )
    found = _positions(given, ids)
    if np.array_equal(found, fitted):
        return True
    # An id that is a regressor too can be changed on purpose, as in year + 1. Each fitted id then
    # has one new value, and the new values are not the old ones in another order.
    is_regressor = sample.formula is not None and given.name in sample.formula.table.columns
    is_changed_alike = pd.Series(given.factorize()[0]).groupby(fitted).nunique().max() == 1
    return is_regressor and is_changed_alike and not np.array_equal(np.sort(found), np.sort(fitted))


def _is_rearranged(given: Array, fitted: Array) -> bool:
    """Whether these are the same rows in another order, but for columns with new values."""
    is_kept = np.all(given == fitted, axis=0)
    changed = np.flatnonzero(~is_kept)
    moved = [j for j in changed if np.array_equal(np.sort(given[:, j]), np.sort(fitted[:, j]))]
    if not moved:
        return False
    is_kept[moved] = True
    given_rows, fitted_rows = (
        hash_pandas_object(pd.DataFrame(x[:, is_kept]), index=False) for x in (given, fitted)
    )
    return np.array_equal(np.sort(given_rows), np.sort(fitted_rows))


def _steps_ahead(sample: Sample, labels: pd.Index, fitted_periods: Array) -> Array:
    assert sample.dynamics is not None
    steps = np.where(locate(labels, sample.dynamics.first_period) < 0, 0, -1)
    new = np.flatnonzero((fitted_periods < 0) & (steps == 0))
    if len(new):
        labels = labels.rename(sample.period_ids.name)
        new = new[np.argsort(clock(labels[new]))]
        periods = sample.period_ids.append(plain(labels)[new])
        if isinstance(labels, pd.CategoricalIndex) and periods.isin(labels.categories).all():
            periods = pd.CategoricalIndex(periods, dtype=labels.dtype)
        try:
            check_even(periods)
        except DataError:
            raise DataError(
                f"A forecast runs on from {listing(sample.period_ids[-1:])} period by period, and "
                f"exog has {listing(labels[new])}. Give it every period from the next one on."
            ) from None
        steps[new] = np.arange(1, len(new) + 1)
    return steps


def _in_stack(sample: Sample, unit: Array, period: Array) -> TargetCells:
    """The rows' places where W is one matrix over the fitted cells."""
    numbers = unit.astype(np.int64) * len(sample.period_ids) + period
    if np.any(period < 0) or not np.isin(numbers, sample.as_dummies().coverage.cells).all():
        raise DataError(
            "This fit has a W for its own rows only, and exog has other units or periods. To fill "
            "gaps in or to look ahead, fit with one W and missing='unobserved'."
        )
    return TargetCells.in_one_period(sample.effects.place(unit, period)[0])


def _cover_their_periods(sample: Sample, cells: TargetCells) -> bool:
    """Whether each period has all its cells, or all those whose regressors the fit knew."""
    is_given = np.zeros((sample.effects.shape[0], len(cells.fitted_periods)), dtype=bool)
    is_given[cells.unit, cells.period] = True
    was_known = sample.has_row[:, cells.fitted_periods]
    was_known[:, cells.fitted_periods < 0] = True
    if sample.is_stacked:
        period = sample.as_dummies().period
        is_asked = np.isin(period, period[cells.unit])
        is_given = is_given[is_asked]
        was_known = was_known[is_asked]
    if cells.steps is not None:
        is_given = is_given[:, cells.steps >= 0]
        was_known = was_known[:, cells.steps >= 0]
    return bool(is_given.all()) or np.array_equal(is_given, was_known)


def _names_units(index: pd.Index | None) -> bool:
    """Integers without a name may be what sorting or filtering has left of row numbers."""
    return index is not None and (index.name is not None or index.dtype.kind not in "iu")


def _check_same_neighbours(old: Any, new: Any, fitted: Array) -> None:
    """Row numbers identify no unit, so they count only if the fitted units keep their links."""
    kept = np.flatnonzero(fitted >= 0)
    before = old[kept][:, kept] != 0
    after = new[fitted[kept]][:, fitted[kept]] != 0
    if before.multiply(after).nnz < min(before.nnz, after.nnz) / 2:
        raise AlignmentError(
            "The new W has only row numbers for ids, and read that way it gives the fitted units "
            "other neighbours than they had. Label both W and the data with the same ids, or put "
            "the fitted rows first in W, in their order, and the new ones after them."
        )
