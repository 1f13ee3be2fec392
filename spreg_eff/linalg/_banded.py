"""Solves for a W with a narrow band, in blocks that matrix products handle at full speed."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from .._typing import Array
from ._map import Map

_WIDEST = 160


class Bands:
    """W as a block-tridiagonal matrix. With many right-hand sides it beats LU several times."""

    def __init__(self, matrix: Any, order: Array, width: int) -> None:
        self._order, self._back = order, np.argsort(order)
        self._cuts = [slice(start, start + width) for start in range(0, len(order), width)]
        self._diagonal = [matrix[cut, cut].toarray() for cut in self._cuts]
        self._above = [matrix[upper, lower].toarray() for upper, lower in pairwise(self._cuts)]
        self._below = [matrix[lower, upper].toarray() for upper, lower in pairwise(self._cuts)]

    @classmethod
    def of(cls, matrix: Any) -> "Bands | None":
        """None if the band is too wide to pay."""
        order = csgraph.reverse_cuthill_mckee(matrix)
        ordered = matrix[order][:, order]
        entries = ordered.tocoo()
        width = max(int(np.abs(entries.row - entries.col).max()), 48)
        return cls(ordered, order, width) if width <= min(len(order) / 3, _WIDEST) else None

    def resolvent(self, a: float) -> Map:
        """(I - a W)^-1. There is no pivoting between blocks, so the diagonal must be safe."""
        inverses: list[Array] = []
        above: list[Array] = []
        below = [a * block for block in self._below]
        for k, block in enumerate(self._diagonal):
            pivot = np.eye(len(block)) - a * block
            if k:
                above.append(inverses[-1] @ (a * self._above[k - 1]))
                pivot -= below[k - 1] @ above[-1]
            inverses.append(np.linalg.inv(pivot))

        def solve(right: Array) -> Array:
            result = right[self._order].astype(float, copy=False)
            parts = [result[cut] for cut in self._cuts]
            for k, part in enumerate(parts):
                part[:] = inverses[k] @ (part + below[k - 1] @ parts[k - 1] if k else part)
            for k in reversed(range(len(above))):
                parts[k] += above[k] @ parts[k + 1]
            return result[self._back]

        def solve_transposed(right: Array) -> Array:
            result = right[self._order].astype(float, copy=False)
            parts = [result[cut] for cut in self._cuts]
            for k, block in enumerate(above):
                parts[k + 1] += block.T @ parts[k]
            for k, part in reversed(list(enumerate(parts))):
                part[:] = inverses[k].T @ (part + below[k].T @ parts[k + 1] if below[k:] else part)
            return result[self._back]

        return Map(len(self._order), solve, solve_transposed)
