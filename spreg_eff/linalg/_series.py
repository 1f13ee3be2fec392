"""Polynomial series in W for the log-determinant and for solves, without a factorisation.

With x = (W - centre) / scale, the Faber polynomials F_0 = 2, F_1 = x and
F_{k+1} = x F_k - gamma F_{k-1} are Chebyshev's for a real spectrum (gamma = 1) and plain
powers for one that fills a disc (gamma = 0). Where t = tau / (1 + gamma tau^2),

    log(1 - t x) = -log(1 + gamma tau^2) - sum_k tau^k F_k / k
    1 / (1 - t x) = (1 + gamma tau^2) / (1 - gamma tau^2) (1 + sum_k tau^k F_k)
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from .._progress import track
from .._typing import Array
from ..exceptions import SizeError
from ._map import Map
from ._probes import column_dots, deflate, probes
from ._spectrum import Spectrum

_MOST_SOLVE_TERMS = 20_000


class Series:
    """The series for one W. `symmetric` is a similar symmetric matrix, if there is one."""

    def __init__(self, matrix: Any, symmetric: Any, spectrum: Spectrum, dominant: Array) -> None:
        self._matrix, self._symmetric, self._dominant = matrix, symmetric, dominant
        self._size = matrix.shape[0]
        self._gamma = float(symmetric is not None)
        self._ends = np.array([spectrum.low, spectrum.high])
        self._centre = (spectrum.low + spectrum.high) / 2
        self._scale = (spectrum.high - self._centre) / (1 + self._gamma)
        self._moments: dict[int, Array] = {}

    def terms(self, a: float, tolerance: float) -> int:
        """How many terms leave less than `tolerance` of the sum at `a`."""
        rate = min(max(abs(float(self._tau(a))), 1e-12), 1 - 1e-12)
        return int(np.ceil(np.log(tolerance * (1 - rate)) / np.log(rate)))

    def resolvent(self, a: float) -> Map:
        """(I - a W)^-1."""
        tau, terms = float(self._tau(a)), self.terms(a, 1e-11)
        if terms > _MOST_SOLVE_TERMS:
            raise SizeError(
                f"The spatial parameter {a:.8g} is too close to the end of its admissible "
                "interval for an iterative solve on this W. Use logdet='lu'."
            )
        square = self._gamma * tau**2
        factor = (1 + square) / (1 - square) / (1 - a * self._centre)

        def solve(shifted: Any, block: Array) -> Array:
            # Clenshaw's recurrence, with the powers of tau folded into the matrix.
            step, current, previous = tau * shifted, block, None
            for _ in track(range(terms - 1), "Solving"):
                following = step @ current
                following += block
                if previous is not None and square:
                    following -= square * previous
                current, previous = following, current
            tail = 0.0 if previous is None else 2 * square * previous
            return factor * (block + step @ current - tail)

        return Map(
            self._size, lambda x: solve(self._shifted, x), lambda x: solve(self._shifted.T, x)
        )

    def log_det(self, a: Array, moments: Array) -> Array:
        """The log-determinant at each a (rows) from each row of moments (columns)."""
        tau, orders = self._tau(a), np.arange(1, moments.shape[1] + 1)
        constant = np.log(1 - a * self._centre) - np.log(1 + self._gamma * tau**2)
        # The two extreme eigenvalues enter exactly, so that the barriers survive truncation.
        at_ends = (1 + self._gamma) * (1 + (-1.0) ** orders)
        exact = (self._size - 2) * constant + np.log(1 - a[:, None] * self._ends).sum(axis=1)
        return exact[:, None] - (tau[:, None] ** orders / orders) @ (moments - at_ends).T

    def moments(self, order: int, batches: int) -> Array:
        """Estimates of tr F_1 .. tr F_order, one row per probe. The first few are exact."""
        rows = [self._batch(batch, order) for batch in track(range(batches), "Log-determinant")]
        moments = np.vstack(rows)
        if self._dominant.size:
            moments += self._batch(-1, order).sum(axis=0)
        moments[:, : len(self._exact_moments)] = self._exact_moments
        return moments

    def _tau(self, a: Any) -> Any:
        t = a * self._scale / (1 - a * self._centre)
        return 2 * t / (1 + np.sqrt(1 - 4 * self._gamma * t**2))

    def _shift(self, matrix: Any) -> Any:
        if sparse.issparse(matrix):
            centre = self._centre * sparse.identity(self._size, format="csr")
            return sparse.csr_array(matrix - centre) * (1 / self._scale)
        shifted = matrix / self._scale
        shifted[np.diag_indices(self._size)] -= self._centre / self._scale
        return shifted

    @cached_property
    def _shifted(self) -> Any:
        return self._shift(self._matrix)

    def _batch(self, batch: int, order: int) -> Array:
        if batch not in self._moments or self._moments[batch].shape[1] < order:
            directions = self._dominant
            block = directions if batch < 0 else deflate(probes(self._size, batch), directions)
            values = track(islice(self._quadratic_forms(block), order), "Log-determinant", order)
            self._moments[batch] = np.column_stack(list(values))
        return self._moments[batch][:, :order]

    def _quadratic_forms(self, block: Array) -> Iterator[Array]:
        """z' F_k z for k = 1, 2, ... and each column z."""
        if self._symmetric is None:
            power = block
            while True:
                power = self._shifted @ power
                yield column_dots(block, power)
        # Products of Chebyshev polynomials give two orders for each multiplication.
        shifted = self._shift(self._symmetric)
        previous, current = 2 * block, shifted @ block
        zeroth, first = column_dots(block, previous), column_dots(block, current)
        yield first
        while True:
            yield column_dots(current, current) - zeroth
            following = shifted @ current
            following -= previous
            previous, current = current, following
            yield column_dots(previous, current) - first

    @cached_property
    def _exact_moments(self) -> Array:
        matrix = self._matrix if self._symmetric is None else self._symmetric
        powers = _power_traces(matrix, self._symmetric is not None)
        x = Polynomial([-self._centre, 1.0]) / self._scale
        polynomials = [Polynomial([2.0]), x]
        while len(polynomials) < len(powers):
            polynomials.append(x * polynomials[-1] - self._gamma * polynomials[-2])
        return np.array([p.coef @ powers[: len(p.coef)] for p in polynomials[1:]])


def _power_traces(matrix: Any, symmetric: bool) -> Array:
    """tr W^k for k up to 4, or up to 2 where squaring W would cost too much."""
    size = matrix.shape[0]
    mirror = matrix if symmetric else matrix.T
    traces = [size, 0.0, (matrix * mirror).sum()]
    if not sparse.issparse(matrix):
        return np.array(traces)
    work = float(np.diff(matrix.indptr)[matrix.indices].sum())
    if work > 3e8:
        return np.array(traces)
    mirror = sparse.csr_array(mirror)
    third = fourth = 0.0
    rows = max(1, int(size * 4e6 / max(work, 1.0)))
    for start in track(range(0, size, rows), "Powers of W"):
        part = slice(start, start + rows)
        square = matrix[part] @ matrix
        third += (square * mirror[part]).sum()
        fourth += (
            square.data @ square.data if symmetric else (square * (mirror[part] @ mirror)).sum()
        )
    return np.array([*traces, third, fourth])
