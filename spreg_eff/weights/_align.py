"""Matching the rows of the data to the units of W."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._messages import Note, check_choice, listing
from .._typing import Array
from ..exceptions import AlignmentError, AlignmentWarning
from ._ids import locate, match_ids
from ._intake import Weights


class Alignment(NamedTuple):
    units: Array
    """The position in W of each row, or -1 for an unused row that W does not have."""
    how: str
    notes: tuple[Note, ...] = ()


def align_rows(
    w: Weights, index: pd.Index | None, keys: pd.Index | None, used: Array, align: str
) -> Alignment:
    """Match by the id column `keys` if there is one, and otherwise by index or position.

    `index` is None for plain arrays. Only the `used` rows must be in W.
    """
    check_choice("align", align, ("auto", "index", "position"))
    if keys is not None:
        return _by_column(w, keys, used, align)
    if index is None and align == "index":
        raise AlignmentError("align='index' needs pandas data, and these are plain arrays.")
    if index is None or align == "position" or (w.ids is None and align == "auto"):
        return _by_position(w, len(used))
    counting = pd.RangeIndex(w.size)
    ids = counting if w.ids is None else w.ids
    is_default = index.equals(pd.RangeIndex(len(index)))
    positions = match_ids(index, ids)
    if align == "auto" and positions is None and is_default and len(index) == w.size:
        text = (
            f"The data have a default index and W has the ids {listing(ids, 3)}, so rows were "
            "matched by position. Name the id column with ids=, or pass align='position'."
        )
        return _by_position(w, len(used))._replace(notes=(Note(text, AlignmentWarning),))
    reordered = positions is not None and not is_default and not np.array_equal(positions, counting)
    if align == "auto" and reordered and match_ids(ids, counting) is not None:
        raise AlignmentError(
            "W's ids are 0..n-1 and the index is a reordering of them. Pass align='index' if W "
            "was built before the rows were reordered, or align='position' if it was built after."
        )
    if index[used].has_duplicates:
        raise AlignmentError(
            f"The index repeats {listing(index[index.duplicated()].unique())}, so it cannot "
            "identify units. Name an id column with ids=, pass align='position', or use a panel "
            "model."
        )
    return Alignment(_by_id(ids, index, used, "the index"), "by index")


def _by_position(w: Weights, rows: int) -> Alignment:
    if rows != w.size:
        raise AlignmentError(
            f"The data have {rows} units and W has {w.size}. Pass all the rows and choose among "
            "them with subset= or missing='drop', which cut W to match, or rebuild W."
        )
    return Alignment(np.arange(rows), "by position")


def _by_column(w: Weights, keys: pd.Index, used: Array, align: str) -> Alignment:
    how = f"by {keys.name!r}"
    if w.ids is not None and align != "position":
        return Alignment(_by_id(w.ids, keys, used, f"the column {keys.name!r}"), how)
    codes, distinct = keys.factorize()
    _by_position(w, len(distinct))
    if align != "position" and match_ids(distinct, pd.RangeIndex(w.size)) is not None:
        return Alignment(locate(keys, pd.RangeIndex(w.size)), how)
    if align != "position" and not distinct.is_monotonic_increasing:
        raise AlignmentError(
            f"W has no ids, and {keys.name!r} is not sorted, so W's rows could follow either the "
            "sorted order or the order of appearance. Give W ids (a labelled DataFrame or a "
            "Graph), sort the data, or pass align='position' for the order of appearance."
        )
    return Alignment(codes, f"by position, in the order of {keys.name!r}")


def _by_id(ids: pd.Index, keys: pd.Index, used: Array, source: str) -> Array:
    codes, distinct = keys.factorize()
    found = locate(distinct, ids)
    units = np.where(codes < 0, -1, found[codes])
    only_data, only_w = keys[used & (units < 0)].unique(), ids.delete(found[found >= 0])
    if len(only_data) or len(only_w):
        raise AlignmentError(
            f"The ids in {source} do not match W's. Only in the data: {listing(only_data)}. Only "
            f"in W: {listing(only_w)}. To use some of W's units, pass all the rows with subset=. "
            "If W follows the rows' order, pass align='position'; if its ids are in a column, "
            "ids=."
        )
    return units


def in_order_of(first: Weights, other: Weights) -> Weights:
    """A second weights matrix, with its units in the order of the first."""
    if first.size != other.size:
        raise AlignmentError(
            f"{first.name} has {first.size} units and {other.name} has {other.size}. Build both "
            "on the same units."
        )
    if first.ids is None or other.ids is None or first.ids.equals(other.ids):
        return other
    positions = match_ids(first.ids, other.ids)
    if positions is None:
        raise AlignmentError(
            f"{first.name} and {other.name} have different ids. Only in {first.name}: "
            f"{listing(first.ids[locate(first.ids, other.ids) < 0])}. Only in {other.name}: "
            f"{listing(other.ids[locate(other.ids, first.ids) < 0])}. Build both on the same ids."
        )
    return other.take(positions)
