"""The data of one model, matched to W: plain arrays, kept in the user's row order."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import Note
from .._typing import Array
from ..group_effects import Effects
from ..group_effects._dummies import Coverage, DummyEffects
from ..weights._matrix import canonical
from ._dynamics import Dynamics
from ._formula import Formula
from ._variances import VarianceWeights


class Omissions(NamedTuple):
    """What became of a formula's terms when redundant columns were omitted."""

    shortened: tuple[str, ...] = ()
    """The terms that lost columns."""
    relative: tuple[str, ...] = ()
    """The terms whose coefficients are measured against more than their own reference level."""


@dataclass(frozen=True, eq=False)
class Sample:
    y: Array
    """NaN where the outcome is unobserved. A cell whose regressors are unknown has no row."""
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
    effects: Effects
    key_names: tuple[str | None, str | None]
    """The columns that identify units and periods."""
    w: tuple[Any, ...]
    m: tuple[Any, ...]
    normalize: str | None
    formula: Formula | None
    facts: tuple[tuple[str, str], ...]
    """What the summary says about W."""
    notes: tuple[Note, ...]
    var_weights: VarianceWeights | None = None
    omissions: Omissions = field(default_factory=Omissions)
    dynamics: Dynamics | None = None

    @property
    def own_columns(self) -> int:
        """How many columns of x are not Durbin terms."""
        return len(self.names) - len(self.lagged)

    def to_grid(self, values: Array) -> Array:
        """From rows to the grid on which W acts, with zeros in any gaps.

        That is units x periods in W's order, or a single column where W is stacked.
        """
        grid = np.zeros((*self.effects.shape, *values.shape[1:]))
        grid[self.places] = values
        return grid

    def to_rows(self, grid: Array) -> Array:
        return grid[self.places]

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """Where each row is in that grid."""
        return self.effects.place(self.unit, self.period)

    @property
    def cells(self) -> Array:
        """The same, counted along the flattened grid."""
        return np.ravel_multi_index(self.places, self.effects.shape)

    def to_panel(self, values: Array, gap: float = np.nan) -> Array:
        """From rows to units x periods, whatever W acts on."""
        panel = np.full((len(self.unit_ids), len(self.period_ids), *values.shape[1:]), gap)
        panel[self.unit, self.period] = values
        return panel

    def by_unit(self, codes: Array) -> tuple[Array, Array]:
        """A code of each unit's rows, and flags for the units whose rows have several."""
        chosen = np.zeros(len(self.unit_ids), dtype=codes.dtype)
        chosen[self.unit] = codes
        return chosen, np.bincount(self.unit, chosen[self.unit] != codes, len(chosen)) > 0

    @property
    def has_outcome(self) -> Array:
        return ~np.isnan(self.y)

    @property
    def observed(self) -> "Sample":
        """The sample less the rows without an outcome, on the same grid."""
        kept = self.has_outcome
        if kept.all():
            return self
        formula = self.formula
        if formula is not None and formula.used is not None:
            used = formula.used.copy()
            used[used] = kept
            formula = replace(formula, used=used)
        weights = self.var_weights
        return replace(
            self,
            y=self.y[kept],
            x=self.x[kept],
            index=None if self.index is None else self.index[kept],
            unit=self.unit[kept],
            period=self.period[kept],
            formula=formula,
            var_weights=weights and replace(weights, values=weights.values[kept]),
        )

    @property
    def root_weights(self) -> Array:
        """For each row, what makes its innovation's variance sigma2."""
        return (
            np.ones(len(self.y)) if self.var_weights is None else np.sqrt(self.var_weights.values)
        )

    def units_with_changing_weights(self) -> Array:
        """The units whose variance weight differs between periods, by more than rounding."""
        if self.var_weights is None:
            return np.zeros(0, dtype=int)
        grid = self.to_grid(self.var_weights.values)
        return np.flatnonzero(np.ptp(grid, axis=1) > 1e-12 * grid.max(axis=1))

    def as_dummies(self) -> DummyEffects:
        """The effects in the form that allows for any gaps."""
        if isinstance(self.effects, DummyEffects):
            return self.effects
        everywhere = np.ones(len(self.y), dtype=bool)
        coverage = Coverage(np.arange(len(self.y)), False, everywhere, everywhere)
        return DummyEffects(self.effects, coverage)

    def stacked(self) -> "Sample":
        """The same rows under one W for all cells, without neighbours in another period."""
        slots = self.effects.shape[1]
        if slots == 1:
            return self
        periods = sparse.identity(slots, format="csr")
        return replace(
            self,
            effects=self.as_dummies().stacked(),
            w=tuple(canonical(sparse.kron(matrix, periods, "csr")) for matrix in self.w),
            m=tuple(canonical(sparse.kron(matrix, periods, "csr")) for matrix in self.m),
        )

    def without_effects(self, columns: Array) -> Array:
        """Columns with a value for each row, as the observations that the fixed effects leave."""
        if not self.effects.is_estimated:
            return columns
        if isinstance(self.effects, DummyEffects):
            return self.effects.projection(self.cells).fit(columns)[1]
        return self.effects.remove(self.to_grid(columns)).reshape(self.effects.size, -1)

    def with_lags(self, columns: Array, lagged: tuple[int, ...]) -> Array:
        """Columns with a value for each row, followed by the spatial lags of some of them."""
        if not lagged:
            return columns
        return self.to_rows(with_lags(self.to_grid(columns), lagged, self.w[0]))

    def with_durbin_terms(self, lagged: tuple[int, ...]) -> "Sample":
        """The sample with the lags of these columns in place of those that it has."""
        own = self.own_columns
        return replace(
            self,
            x=self.with_lags(self.x[:, :own], lagged),
            names=(*self.names[:own], *(f"W_{self.names[j]}" for j in lagged)),
            terms=(*self.terms[:own], *(f"W_{self.terms[j]}" for j in lagged)),
            lagged=lagged,
        )

    def without_columns(self, omitted: Array) -> "Sample":
        """The sample less these columns, among which are the Durbin terms of any that have one."""
        kept = np.delete(np.arange(len(self.names)), omitted)
        own = self.own_columns
        sources = [self.lagged[j - own] for j in kept if j >= own]
        return replace(
            self,
            x=self.x.take(kept, axis=1),
            names=tuple(self.names[j] for j in kept),
            terms=tuple(self.terms[j] for j in kept),
            lagged=tuple(np.searchsorted(kept, sources).tolist()),
        )

    def label_units(self, values: Array) -> tuple[Array, pd.Index | None]:
        """Columns by the units of W, with labels: the user's rows, or a panel's entities."""
        if self.effects.is_panel:
            if isinstance(self.effects, DummyEffects) and self.effects.coverage.is_stacked:
                values = pd.DataFrame(values).groupby(self.effects.unit).mean().to_numpy()
            return values, self.unit_ids
        return values[self.unit], self.index

    def label_rows(self, values: Array, name: str | None = None) -> Any:
        return values if self.index is None else pd.Series(values, self.index, name=name)


def with_lags(own: Array, lagged: tuple[int, ...], w: Any) -> Array:
    """A grid of regressors, followed by the spatial lags of some of them."""
    if not lagged:
        return own
    chosen = own[:, :, list(lagged)]
    return np.concatenate([own, (w @ chosen.reshape(len(own), -1)).reshape(chosen.shape)], axis=2)
