"""The effects, gaps and dynamics of a saved model."""

import numpy as np
import pandas as pd

from ..._typing import Array
from ...group_effects import Effects, from_saved_name, saved_name
from ...group_effects._dummies import Coverage, DummyEffects, Grouping
from ...sample._dynamics import LAGS, Dynamics
from ...sample._sample import Sample
from ._fields import Fields, require
from ._values import State


def effects_state(sample: Sample) -> State:
    effects = sample.effects
    if not isinstance(effects, DummyEffects):
        return {"effects": saved_name(effects), "dummies": None, "dynamics": None}
    absorbed = [
        {
            "label": item.label,
            "codes": item.codes,
            "levels": item.levels,
            "columns": item.columns,
            "exhaustive": item.is_exhaustive,
        }
        for item in effects.absorbed
    ]
    coverage = effects.coverage
    dynamics = sample.dynamics
    return {
        "effects": saved_name(effects.named),
        "dummies": {"cells": coverage.cells, "stacked": coverage.is_stacked, "absorbed": absorbed},
        "dynamics": dynamics
        and {"names": dynamics.names, "initial": dynamics.initial, "first": dynamics.first_period},
    }


def read_effects(data: Fields, shape: tuple[int, int], filled: Array, y: Array) -> Effects:
    """`filled` is each row's cell in a panel of this shape."""
    named = from_saved_name(data.get("effects", str | None), *shape)
    size = shape[0] * shape[1]
    require(len(np.unique(filled)) == len(y), "the units and periods")
    if not data.has("dummies"):
        require(len(y) == size and not named.is_random, "the units and periods")
        data.finite_array("y", None)
        return named
    state = data.part("dummies")
    cells = state.position_array("cells", None, size)
    is_complete = state.flag("stacked") or len(cells) == size
    require(is_complete and np.all(np.diff(cells) > 0) and np.isin(filled, cells).all(), "cells")
    require(not np.isinf(y).any(), "y")
    coverage = Coverage(
        cells=cells,
        is_stacked=state.flag("stacked"),
        has_regressors=np.isin(cells, filled),
        has_outcome=np.isin(cells, filled[~np.isnan(y)]),
    )
    absorbed = tuple(_read_grouping(part, len(cells)) for part in state.parts("absorbed"))
    return DummyEffects(named, coverage, absorbed)


def _read_grouping(state: Fields, cells: int) -> Grouping:
    levels = state.get("levels", pd.Index)
    codes = state.array("codes", cells)
    require(codes.dtype.kind == "i" and np.all((codes >= -1) & (codes < len(levels))), "codes")
    return Grouping(
        label=state.text("label"),
        codes=codes,
        levels=levels,
        columns=state.texts("columns"),
        is_exhaustive=state.flag("exhaustive"),
    )


def read_dynamics(data: Fields, effects: Effects) -> Dynamics | None:
    if not data.has("dynamics"):
        return None
    state = data.part("dynamics")
    names = state.texts("names")
    first = state.get("first", pd.Index)
    require(names and names in LAGS.values() and len(first) == 1, "dynamics")
    require(effects.needs_projection and effects.shape[1] > 1, "dynamics")
    return Dynamics(names, state.finite_array("initial", effects.units), first)
