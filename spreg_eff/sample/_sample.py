"""The data of one model, matched to W: plain arrays, kept in the user's row order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Note
from .._typing import Array
from ._formula import Formula
from ._panel import Transform

EFFECTS = ("entity", "time", "twoway")


@dataclass(frozen=True, eq=False)
class Sample:
    y: Array
    x: Array
    """The regressors, followed by the Durbin terms."""
    y_name: str
    names: tuple[str, ...]
    terms: tuple[str, ...]
    lagged: tuple[int, ...]
    """For each Durbin term, the column that it lags."""
    index: pd.Index | None
    """The rows' labels, or None for plain arrays."""
    unit: Array
    period: Array
    unit_ids: pd.Index
    period_ids: pd.Index
    effects: str | None
    key_names: tuple[str | None, str | None]
    """The columns that identify units and periods."""
    w: tuple[Any, ...]
    m: tuple[Any, ...]
    normalize: str | None
    formula: Formula | None
    facts: tuple[tuple[str, str], ...]
    """What the summary says about W."""
    notes: tuple[Note, ...]

    @property
    def transform(self) -> Transform:
        entity, time = self.effects in ("entity", "twoway"), self.effects in ("time", "twoway")
        return Transform(len(self.unit_ids), len(self.period_ids), entity, time)

    @property
    def own_columns(self) -> int:
        """How many columns of x are not Durbin terms."""
        return len(self.names) - len(self.lagged)

    def to_grid(self, values: Array) -> Array:
        """From rows to units x periods, in W's order."""
        return to_grid(values, self.unit, self.period)

    def to_rows(self, grid: Array) -> Array:
        return grid[self.unit, self.period]

    def label_rows(self, values: Array, name: str | None = None) -> Any:
        return values if self.index is None else pd.Series(values, self.index, name=name)


def to_grid(values: Array, unit: Array, period: Array) -> Array:
    grid = np.empty((unit.max() + 1, period.max() + 1, *values.shape[1:]))
    grid[unit, period] = values
    return grid


def with_lags(own: Array, lagged: tuple[int, ...], w: Any) -> Array:
    """A grid of regressors, followed by the spatial lags of some of them."""
    if not lagged:
        return own
    chosen = own[:, :, list(lagged)]
    return np.concatenate([own, (w @ chosen.reshape(len(own), -1)).reshape(chosen.shape)], axis=2)
