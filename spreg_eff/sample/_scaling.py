"""Cutting W to the units in use and scaling it, with what the user should hear about both."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import Note, listing
from .._typing import Array
from ..exceptions import SampleWarning, ScalingWarning, WeightsError
from ..weights._matrix import Weights, canonical

_ASSUMPTION = (
    " This takes what was left out not to exist. If it does, and affects its neighbours, the "
    "spatial parameters are biased towards zero: missing='unobserved' allows for that in a "
    "static model."
)


def cut_and_scale(
    given: Weights, kept: Array, unit_ids: pd.Index, normalize: str | None
) -> tuple[Weights, list[Note]]:
    """The weights among the `kept` units, scaled as asked or else as they were before."""
    whole = given if normalize == "row" else given.exact()
    notes = whole.doubts_about(normalize)
    if len(kept) == whole.size:
        return whole.normalized(normalize), notes
    part, how = _rescaled(whole, whole.take(kept), normalize)
    text = f"{part.name} was cut from {whole.size} to {part.size} units to match the data{how}"
    new_islands = part.islands[~np.isin(kept[part.islands], whole.islands)]
    if len(new_islands):
        text += f" New islands: {listing(unit_ids[new_islands])}."
    return part, [*notes, Note(text + _ASSUMPTION, SampleWarning)]


def cut_by_period(
    given: list[Weights], kept: list[Array], order: Array, normalize: str | None
) -> tuple[Weights, list[Note]]:
    """One matrix with a block for each period, whose rows are then put in this `order`.

    The blocks share any divisor, so that lambda means the same in every period.
    """
    distinct = {id(item): item if normalize == "row" else item.exact() for item in given}
    whole = _joined(list(distinct.values()))
    notes = whole.doubts_about(normalize)
    if normalize != "row" and len({item.is_row_standardized for item in distinct.values()}) > 1:
        text = (
            f"{whole.name} is row-standardised in some periods and not in others, so the spatial "
            "parameters mean different things in them. Pass normalize='row', or scale all alike."
        )
        notes.append(Note(text, ScalingWarning))
    blocks = [distinct[id(item)].take(units) for item, units in zip(given, kept, strict=True)]
    part = _joined(blocks).take(order)
    size = sum(item.size for item in given)
    if part.size == size:
        return part.normalized(normalize), notes
    part, how = _rescaled(whole, part, normalize)
    text = f"{part.name} was cut period by period, from {size:,} to {part.size:,} rows in all{how}"
    return part, [*notes, Note(text + _ASSUMPTION, SampleWarning)]


def _joined(blocks: list[Weights]) -> Weights:
    matrix = canonical(sparse.block_diag([item.matrix for item in blocks], format="csr"))
    rounding = max(item.rounding for item in blocks)
    return replace(blocks[0], matrix=matrix, ids=None, rounding=rounding)


def _rescaled(whole: Weights, part: Weights, normalize: str | None) -> tuple[Weights, str]:
    """The part with the scaling of the whole, and the end of a sentence that says so."""
    if part.matrix.nnz == 0:
        raise WeightsError(f"No two of the chosen units are neighbours in {part.name}. Rebuild it.")
    row_sum = whole.row_sum
    if normalize is not None or whole.is_row_standardized:
        return part.normalized(normalize or "row"), " and standardised again."
    # Equal row sums make W y an average in any units. Ones count neighbours, and stay ones.
    if row_sum is not None and row_sum > 0 and not whole.is_binary:
        how = f", and its rows were scaled to sum to {row_sum:.4g} again."
        return part.with_row_sum(row_sum), how
    return part, ". It was not row-standardised, so its weights stay as they were."
