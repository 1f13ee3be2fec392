"""The orthonormal transformation that removes fixed effects (Lee and Yu 2010)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._typing import Array
from ..linalg._contrasts import from_contrasts, to_contrasts


@dataclass(frozen=True)
class Transform:
    """Contrasts over periods (for entity effects) and over units (for time effects).

    Arrays are units x periods x anything. A cross-section has one period and no effects.
    """

    units: int
    periods: int = 1
    entity: bool = False
    time: bool = False

    @property
    def is_panel(self) -> bool:
        return self.entity or self.time

    @property
    def size(self) -> int:
        """The number of observations that remain."""
        return (self.units - self.time) * (self.periods - self.entity)

    def forward(self, values: Array) -> Array:
        if self.entity:
            values = _along_periods(linalg.helmert(self.periods), values)
        return np.ascontiguousarray(to_contrasts(values) if self.time else values)

    def backward(self, values: Array) -> Array:
        """The transpose of `forward`: the original layout, with the effects removed."""
        if self.entity:
            values = _along_periods(linalg.helmert(self.periods).T, values)
        return from_contrasts(values) if self.time else values

    def shrinkage(self, order: int) -> float:
        """The factor by which removing the effects multiplies a cumulant of the errors."""
        sizes = [self.periods] * self.entity + [self.units] * self.time
        return float(np.prod([(1 - 1 / m) ** order + (m - 1) * (-1 / m) ** order for m in sizes]))

    def effects(self, disturbances: Array) -> tuple[Array, Array]:
        """Entity and time effects. Where there are both, the time effects sum to zero."""
        entity = disturbances.mean(axis=1) * self.entity
        return entity, (disturbances.mean(axis=0) - entity.mean()) * self.time


def _along_periods(matrix: Array, values: Array) -> Array:
    return np.moveaxis(np.tensordot(values, matrix, (1, 1)), -1, 1)
