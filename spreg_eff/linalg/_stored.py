"""Maps that are used many times, multiplied out once where n allows."""

from functools import reduce
from operator import matmul

from ._map import Map
from ._operator import SMALL


def stored(*factors: Map) -> Map:
    """The product of the maps: a matrix for small n, and lazy beyond that."""
    *others, last = factors
    if last.size > SMALL or (not others and last.matrix is not None):
        return reduce(matmul, factors)
    matrix = last.dense()
    for factor in reversed(others):
        matrix = factor @ matrix
    return Map.of(matrix)
