"""The law of some units given the others, for a vector that a known map whitens."""

import numpy as np
from scipy import sparse

from .._progress import track
from .._typing import Array
from ..exceptions import SizeError
from ._factor import Factor
from ._map import Map
from ._operator import DENSE_LIMIT


class Conditional:
    """The block of the precision B'B among the `unknown` units, factorised."""

    def __init__(self, whitening: Map, unknown: Array) -> None:
        self._count = len(unknown)
        if self._count > DENSE_LIMIT:
            raise SizeError(
                f"kind='blup' is limited to {DENSE_LIMIT:,} new units at once. Predict them in "
                "groups, or use kind='reduced'."
            )
        self._batches = np.array_split(
            np.arange(self._count), 1 + self._count * whitening.size // 4_000_000
        )
        columns = []
        for batch in track(self._batches, "Conditioning"):
            block = np.zeros((whitening.size, len(batch)))
            block[unknown[batch], np.arange(len(batch))] = 1
            columns.append(sparse.csc_array((whitening.T @ (whitening @ block))[unknown]))
        precision = sparse.hstack(columns, format="csr")
        self._inverse = Factor(
            sparse.identity(self._count, format="csr") - precision, stable=True
        ).inverse()

    def solve(self, right: Array) -> Array:
        return self._inverse @ right

    def variances(self) -> Array:
        batches = [batch for batch in self._batches if len(batch)]
        blocks = ((self.solve(np.eye(self._count, len(b), -b[0])), b) for b in batches)
        return np.concatenate([np.diagonal(block[batch]) for block, batch in blocks])
