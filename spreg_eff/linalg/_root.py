"""The square root of I - a W, for a W that a diagonal scaling makes symmetric."""

import hashlib
from collections import OrderedDict
from functools import cached_property
from weakref import WeakKeyDictionary, proxy

import numpy as np
from scipy import fft, linalg, sparse

from .._progress import track
from .._typing import Array
from ._map import Map
from ._operator import SMALL, Operator
from ._spectrum import symmetrizing_potentials

_TOLERANCE = 1e-11
"""For the sum of the coefficients that the series leaves out."""
_KEPT_PRODUCTS = 8
_KEPT_ENTRIES = 2e6
_BY_OPERATOR: "WeakKeyDictionary[Operator, SquareRoots]" = WeakKeyDictionary()


class SquareRoots:
    """From eigenvectors for a small W, and else as Chebyshev's series in W."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._products: OrderedDict[tuple[float, bool, bytes], Array] = OrderedDict()

    @classmethod
    def of(cls, operator: Operator) -> "SquareRoots":
        return _BY_OPERATOR.setdefault(operator, cls(proxy(operator)))

    @cached_property
    def _eigen(self) -> tuple[Array, Array, Array]:
        """W is left @ diag(values) @ right."""
        potentials = symmetrizing_potentials(self._operator.matrix)
        assert potentials is not None
        roots = np.exp((potentials - potentials.mean()) / 2)
        values, vectors = linalg.eigh(self._operator.symmetric.toarray())
        return vectors / roots[:, None], values, vectors.T * roots

    def at(self, a: float) -> Map:
        size = self._operator.size
        if a == 0:
            return Map.identity(size)
        if size <= SMALL:
            left, values, right = self._eigen
            return Map.of(left) @ Map.diagonal(np.sqrt(np.abs(1 - a * values))) @ Map.of(right)
        return Map(size, lambda x: self._times(a, False, x), lambda x: self._times(a, True, x))

    def _times(self, a: float, is_transposed: bool, x: Array) -> Array:
        """The series is long near an end of the range, so the last few products are kept."""
        digest = hashlib.sha1(np.ascontiguousarray(x).data, usedforsecurity=False).digest()
        key = a, is_transposed, digest
        if (found := self._products.get(key)) is None:
            found = self._series(a, is_transposed, x)
            if x.size <= _KEPT_ENTRIES:
                self._products[key] = found
            while len(self._products) > _KEPT_PRODUCTS:
                self._products.popitem(last=False)
        return found.copy()

    def _series(self, a: float, is_transposed: bool, x: Array) -> Array:
        operator = self._operator
        low = operator.spectrum.low
        high = operator.spectrum.high
        # An eigenvalue beyond the far end would make a long series explode, so that end is a bound.
        if a < 0:
            high = operator.norm
        else:
            low = -1.01 * high if operator.matrix.data.min() > 0 else -operator.norm
        centre = (high + low) / 2
        reach = (high - low) / 2
        shifted = (operator.matrix - centre * sparse.eye_array(operator.size)) * (2 / reach)
        doubled = sparse.csr_array(shifted.T if is_transposed else shifted)
        first, second, *rest = _coefficients(1 - a * centre, a * reach)
        previous = x
        current = doubled @ x / 2
        total = first * previous + second * current
        for coefficient in track(rest, "Square root of the precision"):
            following = doubled @ current
            following -= previous
            total += coefficient * following
            previous = current
            current = following
        return total


def _coefficients(level: float, slope: float) -> Array:
    """Chebyshev's, of sqrt(level - slope t) on [-1, 1]."""
    # They fall by this rate in the logarithm, which the distance to the branch point sets.
    rate = np.arccosh(max(abs(level / slope), 1 + 1e-8))
    count = int(30 / rate) + 8
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    coefficients = fft.dct(np.sqrt(np.abs(level - slope * nodes))) / count
    coefficients[0] /= 2
    tails = np.cumsum(np.abs(coefficients[::-1]))[::-1]
    return coefficients[: max(int(np.sum(tails > _TOLERANCE)), 2)]
