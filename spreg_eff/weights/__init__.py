"""Builders of spatial weights. Each returns a row-standardised libpysal ``Graph``.

Any libpysal ``W`` or ``Graph``, SciPy sparse matrix, array or DataFrame works as ``w=`` too.
"""

from ._builders import blocks, circulant, inverse_distance, knn, lattice, queen, rook

__all__ = ["blocks", "circulant", "inverse_distance", "knn", "lattice", "queen", "rook"]
