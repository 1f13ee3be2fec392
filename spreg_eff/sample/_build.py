"""Assembling a sample: match rows to W, cut W to the rows in use, add Durbin terms, check."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Note, listing
from .._typing import Array
from ..exceptions import DataError, IdentificationError, IslandWarning, SampleWarning, WeightsError
from ..weights._align import Alignment, align_rows, in_order_of
from ..weights._intake import Weights, read_list
from ._checks import check_rank
from ._formula import Design
from ._sample import EFFECTS, Sample, to_grid, with_lags


@dataclass(frozen=True)
class Layout:
    """The user's options for how rows, units and periods relate."""

    w: Any
    m: Any = None
    normalize: str | None = None
    ids: Any = None
    align: str = "auto"
    durbin: Any = False
    time: Any = None
    effects: str | None = None


def choose_rows(frame: pd.DataFrame, subset: Any) -> Array:
    """The positions that `subset` picks, in the data's own order."""
    if subset is None:
        return np.arange(len(frame))
    try:
        chosen = subset(frame) if callable(subset) else subset
        rows = np.unique(pd.Series(np.arange(len(frame)), frame.index).loc[chosen])
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise DataError(
            f"subset must be a boolean mask of the rows or labels of the index: {error}"
        ) from None
    if not len(rows):
        raise DataError("subset selects no rows.")
    return rows


def key_column(given: Any, frame: pd.DataFrame, option: str) -> pd.Index | None:
    """Ids from the name of a column or index level, or from the values themselves."""
    if given is None:
        return None
    if np.ndim(given) == 0:
        if given in frame.columns:
            return pd.Index(np.asarray(frame[given]), name=given)
        if given in frame.index.names:
            return pd.Index(np.asarray(frame.index.get_level_values(given)), name=given)
        raise DataError(
            f"{option}={given!r} is not a column of the data, which has "
            f"{listing(frame.columns, 25)}."
        )
    if len(given) != len(frame):
        raise DataError(f"{option} has {len(given)} values for {len(frame)} rows.")
    is_default = frame.index.equals(pd.RangeIndex(len(frame)))
    if isinstance(given, pd.Series) and not (is_default or frame.index.equals(given.index)):
        raise DataError(
            f"{option} has another index than the data. Put their rows in the same order."
        )
    return pd.Index(np.asarray(given), name=getattr(given, "name", None) or option)


def row_keys(frame: pd.DataFrame, layout: Layout) -> tuple[pd.Index | None, pd.Index | None]:
    """The unit and the period of each row, where columns or index levels give them."""
    if layout.effects is None:
        return key_column(layout.ids, frame, "ids"), None
    keys = [key_column(layout.ids, frame, "entity"), key_column(layout.time, frame, "time")]
    if keys[0] is None and keys[1] is None and frame.index.nlevels == 2:
        levels = (frame.index.get_level_values(k) for k in range(2))
        keys = [
            pd.Index(np.asarray(level), name=level.name or name)
            for level, name in zip(levels, EFFECTS, strict=False)
        ]
    if keys[0] is None or keys[1] is None:
        raise DataError(
            "A panel needs both entity= and time=, or a two-level index of (entity, time)."
        )
    return keys[0], keys[1]


def build_sample(
    design: Design, frame: pd.DataFrame, labelled: bool, chosen: int, layout: Layout
) -> Sample:
    """`frame` has every row of the data, and `chosen` of them passed `subset`."""
    rows = design.rows
    keys, times = row_keys(frame, layout)
    for column in (keys, times):
        if column is not None and column[rows].hasnans:
            gaps = frame.index[rows][column[rows].isna()]
            raise DataError(
                f"{column.name!r} is missing in the rows {listing(gaps)}. Fill or remove them."
            )
    w = [] if layout.w is None else read_list(layout.w, "W")
    m = [] if layout.m is None else read_list(layout.m, "M")
    matrices = w + m
    notes: list[Note] = []
    used = np.zeros(len(frame), dtype=bool)
    used[rows] = True
    if matrices:
        if matrices[0].ids is None and any(item.ids is not None for item in matrices):
            matrices = [
                replace(matrices[0], ids=next(i.ids for i in matrices if i.ids is not None)),
                *matrices[1:],
            ]
        matrices = [in_order_of(matrices[0], item) for item in matrices]
        found = align_rows(matrices[0], frame.index if labelled else None, keys, used, layout.align)
    else:
        found = Alignment(np.arange(len(frame)), "")
    kept, first_row, unit = np.unique(found.units[rows], return_index=True, return_inverse=True)
    unit_ids = (frame.index if keys is None else keys)[rows[first_row]]
    period, period_ids = np.zeros(len(rows), dtype=int), pd.RangeIndex(1)
    if times is not None:
        period, period_ids = _periods(times[rows])
    _check_cells(unit, period, unit_ids, period_ids, layout.effects is not None)

    notes += found.notes
    if len(rows) < chosen:
        notes.append(Note(f"{chosen - len(rows)} rows with missing values were dropped."))
    matrices, cut_notes = _cut(matrices, kept, layout.normalize, unit_ids)
    notes += cut_notes
    facts = [(item.name, item.scaling(layout.normalize)) for item in matrices]
    if matrices:
        islands = np.unique(np.concatenate([item.islands for item in matrices]))
        facts += [("Matched to W", found.how), ("Islands", str(len(islands)))]
        if len(islands):
            text = f"Units without neighbours are kept as islands: {listing(unit_ids[islands])}."
            notes.append(Note(text, IslandWarning))

    if layout.effects is not None and design.formula is not None and "Intercept" in design.names:
        design = replace(design, x=design.x[:, 1:], names=design.names[1:], terms=design.terms[1:])
    lagged = _durbin_columns(design, layout.durbin)
    if lagged and not matrices:
        raise WeightsError("Durbin terms need weights: pass w=.")
    x = (
        with_lags(to_grid(design.x, unit, period), lagged, matrices[0].matrix)[unit, period]
        if lagged
        else design.x
    )
    sample = Sample(
        y=design.y,
        x=x,
        y_name=design.y_name,
        names=(*design.names, *(f"W_{design.names[j]}" for j in lagged)),
        terms=(*design.terms, *(f"W_{design.terms[j]}" for j in lagged)),
        lagged=lagged,
        index=frame.index[rows] if labelled else None,
        unit=unit,
        period=period,
        unit_ids=unit_ids,
        period_ids=period_ids,
        effects=layout.effects,
        key_names=(getattr(keys, "name", None), getattr(times, "name", None)),
        w=tuple(item.matrix for item in matrices[: len(w)]),
        m=tuple(item.matrix for item in matrices[len(w) :]),
        normalize=layout.normalize,
        formula=design.formula,
        facts=tuple(facts),
        notes=tuple(notes),
    )
    _check(sample)
    return sample


def _periods(times: pd.Index) -> tuple[Array, pd.Index]:
    try:
        codes, labels = times.factorize(sort=True)
    except TypeError:
        raise DataError(
            f"{times.name!r} mixes types, such as numbers and text. Convert it to one."
        ) from None
    return codes, labels.rename(times.name)


def _check_cells(
    unit: Array, period: Array, unit_ids: pd.Index, period_ids: pd.Index, panel: bool
) -> None:
    """Every unit must appear exactly once in every period."""
    width = len(period_ids)
    cells, counts = np.unique(unit * width + period, return_counts=True)

    def named(which: Array) -> str:
        pairs = zip(unit_ids[which // width], period_ids[which % width], strict=True)
        return listing(pairs if panel else unit_ids[which])

    if counts.max() > 1:
        remedy = (
            "Remove or average the repeats"
            if panel
            else "Give each row its own id, or use a panel model"
        )
        raise DataError(f"The data repeat {named(cells[counts > 1])}. {remedy}.")
    if (lacking := len(unit_ids) * width - len(cells)) > 0:
        gaps = np.setdiff1d(np.arange(min(len(unit_ids) * width, len(cells) + 1000)), cells)
        raise DataError(
            f"The panel is not balanced: {lacking} cells are missing, among them {named(gaps)}. "
            "Fill them, or leave out those units or periods with subset=."
        )


def _cut(
    matrices: Sequence[Weights], kept: Array, normalize: str | None, unit_ids: pd.Index
) -> tuple[list[Weights], list[Note]]:
    """The matrices among the kept units, scaled as asked or as they were before."""
    results, notes = [], []
    for item in matrices:
        how = normalize
        if len(kept) < item.size:
            how = normalize or ("row" if item.is_row_standardized else None)
            before, item = item, item.take(kept)
            if item.matrix.nnz == 0:
                raise WeightsError(
                    f"No two of the chosen units are neighbours in {item.name}. Rebuild it."
                )
            new = np.setdiff1d(item.islands, np.flatnonzero(np.isin(kept, before.islands)))
            text = f"{item.name} was cut from {before.size} to {item.size} units to match the data"
            text += " and standardised again." if how else "."
            text += f" New islands: {listing(unit_ids[new])}." if len(new) else ""
            notes.append(Note(text, SampleWarning))
        results.append(item.normalized(how))
    return results, notes


def columns_named(
    wanted: Any, names: Sequence[str], terms: Sequence[str], option: str
) -> list[int]:
    """The columns that belong to the listed terms, or are listed themselves."""

    def squeezed(text: Any) -> str:
        return "".join(str(text).split())

    chosen: set[int] = set()
    for name in [wanted] if isinstance(wanted, str) else wanted:
        found = {
            j
            for j, pair in enumerate(zip(names, terms, strict=True))
            if squeezed(name) in map(squeezed, pair)
        }
        if not found:
            raise DataError(
                f"{option} names {name!r}, which is not in the model. Its terms are "
                f"{listing(dict.fromkeys(terms), 25)}."
            )
        chosen |= found
    return sorted(chosen)


def _durbin_columns(design: Design, durbin: Any) -> tuple[int, ...]:
    if durbin is None or isinstance(durbin, bool | np.bool_):
        return tuple(np.flatnonzero(np.ptp(design.x, axis=0) > 0).tolist()) if durbin else ()
    if not isinstance(durbin, str) and not np.iterable(durbin):
        raise TypeError(f"durbin must be True, False or a list of terms, not {durbin!r}.")
    return tuple(columns_named(durbin, design.names, design.terms, "durbin"))


def _check(sample: Sample) -> None:
    transform = sample.transform
    if transform.entity and transform.periods < 2:
        raise DataError(
            "Entity effects need at least two periods. For one, use a cross-section model."
        )
    if transform.time and any(np.ptp(item.sum(axis=1)) > 1e-8 for item in sample.w + sample.m):
        raise WeightsError(
            "Time effects need row-standardised weights without islands. Pass normalize='row' and "
            "remove any islands, or use effects='entity' with period dummies in the formula."
        )
    if transform.size <= len(sample.names) + 1:
        raise IdentificationError(
            f"There are {len(sample.names)} regressors and only {transform.size} observations. "
            "Use fewer regressors."
        )
    both = np.column_stack([sample.x, sample.y])
    if transform.is_panel:
        both = transform.forward(sample.to_grid(both)).reshape(transform.size, -1)
        both[:, -1] *= np.linalg.norm(both[:, -1]) > 1e-12 * np.linalg.norm(sample.y)
    check_rank(sample.x, both[:, :-1], both[:, -1], sample.names, sample.y_name, len(sample.lagged))
