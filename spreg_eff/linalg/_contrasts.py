"""Orthonormal contrasts along the first axis of an array, mostly without their matrix.

Each class stands for a matrix F with F' F = I. Then P = F F' removes whatever F leaves out.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg

from .._typing import Array
from ._map import Map


class Contrasts(ABC):
    """F, with `size` rows and `kept` columns."""

    size: int
    kept: int

    @abstractmethod
    def take(self, x: Array) -> Array:
        """F' x."""

    @abstractmethod
    def spread(self, x: Array) -> Array:
        """F x."""

    @abstractmethod
    def shares(self) -> Array:
        """The diagonal of P: how much of each error's variance its residual keeps."""

    @abstractmethod
    def power_sum(self, order: int) -> float:
        """The sum of the entries of P, each to this power."""

    def mean_squared_share(self) -> float:
        return float(np.mean(self.shares() ** 2))

    @abstractmethod
    def left_out(self) -> Array:
        """Orthonormal columns U, with P = I - U U'."""

    def reduce(self, full: Map) -> Map:
        """F' A F."""
        return Map(
            self.kept,
            lambda x: self.take(full.apply(self.spread(x))),
            lambda x: self.take(full.apply_transposed(self.spread(x))),
        )

    def lift(self, small: Map) -> Map:
        """F A F'."""
        return Map(
            self.size,
            lambda x: self.spread(small.apply(self.take(x))),
            lambda x: self.spread(small.apply_transposed(self.take(x))),
        )


class Everything(Contrasts):
    """F = I."""

    def __init__(self, size: int) -> None:
        self.size = self.kept = size

    def take(self, x: Array) -> Array:
        return x

    def spread(self, x: Array) -> Array:
        return x

    def shares(self) -> Array:
        return np.ones(self.size)

    def power_sum(self, order: int) -> float:
        return self.size

    def left_out(self) -> Array:
        return np.zeros((self.size, 0))

    def lift(self, small: Map) -> Map:
        return small


class OffDirection(Contrasts):
    """All that is orthogonal to one positive direction q, so that P = I - q q'."""

    def __init__(self, direction: Array) -> None:
        self.size = len(direction)
        self.kept = self.size - 1
        self._direction = direction / np.linalg.norm(direction)
        # F is all but the first column of the Householder reflection with this normal.
        self._normal = self._direction.copy()
        self._normal[0] += 1

    def _reflect(self, x: Array) -> Array:
        """H x, for the reflection H that swaps q with minus the first unit vector."""
        normal = self._normal
        return x - np.multiply.outer(normal / normal[0], np.tensordot(normal, x, 1))

    def take(self, x: Array) -> Array:
        return self._reflect(x)[1:]

    def spread(self, x: Array) -> Array:
        return self._reflect(np.concatenate([np.zeros((1, *x.shape[1:])), x]))

    def shares(self) -> Array:
        return 1 - self._direction**2

    def power_sum(self, order: int) -> float:
        q = self._direction
        # Off the diagonal P_ij = -q_i q_j: sum over all pairs, and take out i = j.
        off_diagonal = (-1) ** order * (np.sum(q**order) ** 2 - np.sum(q ** (2 * order)))
        return float(np.sum(self.shares() ** order) + off_diagonal)

    def left_out(self) -> Array:
        return self._direction[:, None]


class Helmert(OffDirection):
    """Each entry against the mean of those before it, by running sums. P removes the mean."""

    def __init__(self, size: int) -> None:
        super().__init__(np.ones(size))

    def _terms(self, ndim: int) -> tuple[Array, Array]:
        """k = 1, 2, ... along the first axis, and the length of contrast k."""
        k = np.arange(1.0, self.size).reshape(-1, *[1] * (ndim - 1))
        return k, np.sqrt(k * (k + 1))

    def take(self, x: Array) -> Array:
        k, lengths = self._terms(x.ndim)
        # Without the level the sums lose no digits, and a constant gives exact zeros.
        changes = x - x[:1]
        return (changes.cumsum(axis=0)[:-1] - k * changes[1:]) / lengths

    def spread(self, x: Array) -> Array:
        k, lengths = self._terms(x.ndim)
        scaled = x / lengths
        values = np.zeros((self.size, *x.shape[1:]))
        values[:-1] = scaled[::-1].cumsum(axis=0)[::-1]
        values[1:] -= k * scaled
        return values


class OffColumns(Contrasts):
    """All that is orthogonal to some columns. F is dense, so this is for short axes."""

    def __init__(self, columns: Array) -> None:
        self._matrix = linalg.null_space(columns.T)
        self.size, self.kept = self._matrix.shape

    def take(self, x: Array) -> Array:
        return np.tensordot(self._matrix.T, x, 1)

    def spread(self, x: Array) -> Array:
        return np.tensordot(self._matrix, x, 1)

    def shares(self) -> Array:
        return np.sum(self._matrix**2, axis=1)

    def power_sum(self, order: int) -> float:
        return float(np.sum((self._matrix @ self._matrix.T) ** order))

    def left_out(self) -> Array:
        return linalg.null_space(self._matrix.T)
