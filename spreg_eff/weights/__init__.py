"""Builders of spatial weights. Each returns a libpysal ``Graph``, by default row-standardised.

`read` returns one with the weights that a file stores.
Any libpysal ``W`` or ``Graph``, SciPy sparse matrix, array or DataFrame works as ``w=`` too.
"""

from ._contiguity import queen, rook
from ._designs import asymmetric_toeplitz, blocks, circulant, lattice
from ._distance import distance_band, inverse_distance, knn
from ._read import read

__all__ = [
    "asymmetric_toeplitz",
    "blocks",
    "circulant",
    "distance_band",
    "inverse_distance",
    "knn",
    "lattice",
    "queen",
    "read",
    "rook",
]
