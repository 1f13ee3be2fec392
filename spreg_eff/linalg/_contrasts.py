"""Orthonormal contrasts among n units, without the n x (n - 1) matrix."""

import numpy as np

from .._typing import Array
from ._map import Map


def _reflect(x: Array) -> Array:
    """The Householder reflection that swaps the constant direction with the first axis."""
    size = len(x)
    normal = np.full(size, 1 / np.sqrt(size))
    normal[0] += 1
    return x - np.multiply.outer(normal / normal[0], np.tensordot(normal, x, 1))


def to_contrasts(x: Array) -> Array:
    """F' x along the first axis, where F' F = I and F F' removes the mean."""
    return _reflect(x)[1:]


def from_contrasts(x: Array) -> Array:
    """F x."""
    return _reflect(np.concatenate([np.zeros((1, *x.shape[1:])), x]))


def reduced(full: Map) -> Map:
    """F' A F."""
    return Map(
        full.size - 1,
        lambda x: to_contrasts(full.apply(from_contrasts(x))),
        lambda x: to_contrasts(full.apply_transposed(from_contrasts(x))),
    )


def lifted(small: Map) -> Map:
    """F A F'."""
    return Map(
        small.size + 1,
        lambda x: from_contrasts(small.apply(to_contrasts(x))),
        lambda x: from_contrasts(small.apply_transposed(to_contrasts(x))),
    )
