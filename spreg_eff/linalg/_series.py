"""Polynomial series in W for the log-determinant and for solves, without a factorisation.

With x = (W - centre) / scale, the Faber polynomials F_0 = 2, F_1 = x and
F_{k+1} = x F_k - gamma F_{k-1} are Chebyshev's for a real spectrum (gamma = 1) and plain
powers for one that fills a disc (gamma = 0). Where t = tau / (1 + gamma tau^2),

    log(1 - t x) = -log(1 + gamma tau^2) - sum_k tau^k F_k / k
    1 / (1 - t x) = (1 + gamma tau^2) / (1 - gamma tau^2) (1 + sum_k tau^k F_k)
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab

from .._progress import track
from .._typing import Array
from ..exceptions import SizeError
from ._map import Map
from ._probes import column_dots, deflate, probes
from ._small import least_squares
from ._spectrum import Spectrum

_MOST_SOLVE_TERMS = 20_000
"""Each is a product with W. Past this a solve is refused, because it would seem to hang."""
_ROUGH = ContextVar("rough", default=False)


@contextmanager
def rough_solves() -> Iterator[None]:
    """Solve to five digits, in single precision: ample for probes, and four times as fast."""
    token = _ROUGH.set(True)
    try:
        yield
    finally:
        _ROUGH.reset(token)


class Series:
    """The series for one W. `symmetric` is a similar symmetric matrix, if there is one."""

    def __init__(
        self, matrix: Any, symmetric: Any, spectrum: Spectrum, dominant: Array, covered: Array
    ) -> None:
        """The `dominant` directions, and the units that `covered` marks, are summed exactly."""
        self._exact_block = np.hstack([dominant, covered])
        self._probed = ~covered.any(axis=1)
        self._matrix = matrix
        self._symmetric = symmetric
        self._dominant = dominant
        self._size = matrix.shape[0]
        self._gamma = float(symmetric is not None)
        self._ends = np.array([spectrum.low, spectrum.high])
        # x then has its spectrum in [-2, 2] for Chebyshev's series, and in the unit disc otherwise.
        self._centre = (spectrum.low + spectrum.high) / 2
        self._scale = (spectrum.high - self._centre) / (1 + self._gamma)
        self._moments: dict[int, Array] = {}

    def terms(self, a: float, tolerance: float) -> int:
        """How many terms leave less than `tolerance` of the sum at `a`."""
        # The terms fall like rate^k, so k of them leave rate^k / (1 - rate). The clip keeps both
        # logarithms finite and non-zero.
        rate = min(max(abs(float(self._tau(a))), 1e-12), 1 - 1e-12)
        return int(np.ceil(np.log(tolerance * (1 - rate)) / np.log(rate)))

    def resolvent(self, a: float) -> Map:
        """(I - a W)^-1."""
        tau = float(self._tau(a))
        terms = self.terms(a, 1e-11)  # digits to spare for differences of solves
        if terms > _MOST_SOLVE_TERMS:
            raise SizeError(
                f"The spatial parameter {a:.8g} is too close to the end of its admissible "
                "interval for an iterative solve on this W. Use logdet='lu'."
            )
        square = self._gamma * tau**2
        factor = (1 + square) / (1 - square) / (1 - a * self._centre)

        def solve(shifted: Any, block: Array) -> Array:
            # Clenshaw's recurrence, with the powers of tau folded into the matrix.
            step = tau * shifted
            count = terms
            if _ROUGH.get():
                step = step.astype("f4")
                block = block.astype("f4")
                count = self.terms(a, 2e-5)
            current = block
            previous = None
            for _ in track(range(count - 1), "Solving"):
                following = step @ current
                following += block
                if previous is not None and square:
                    following -= square * previous
                previous = current
                current = following
            tail = 0.0 if previous is None else 2 * square * previous
            return np.multiply(block + step @ current - tail, factor, dtype=float)

        return Map(
            self._size, lambda x: solve(self._shifted, x), lambda x: solve(self._shifted.T, x)
        )

    def log_det(self, a: Array, moments: Array) -> Array:
        """The log-determinant at each a (rows) from each row of moments (columns)."""
        tau = self._tau(a)
        orders = np.arange(1, moments.shape[1] + 1)
        constant = np.log(1 - a * self._centre) - np.log(1 + self._gamma * tau**2)
        # The two extreme eigenvalues enter exactly, so that the barriers survive truncation.
        at_ends = (1 + self._gamma) * (1 + (-1.0) ** orders)
        exact = (self._size - 2) * constant + np.log(1 - a[:, None] * self._ends).sum(axis=1)
        return exact[:, None] - (tau[:, None] ** orders / orders) @ (moments - at_ends).T

    def moments(self, order: int, batches: int) -> Array:
        """Estimates of tr F_1 .. tr F_order, one row per probe. The first few are exact."""
        rows = [self._batch(batch, order) for batch in track(range(batches), "Log-determinant")]
        moments = np.vstack(rows)
        if self._exact_block.size:
            moments += self._batch(-1, order).sum(axis=0)
        errors = moments[:, : len(self._exact_moments)] - self._exact_moments
        if len(moments) >= 32:  # enough probes to regress the rest on the known errors
            moments -= errors @ least_squares(
                errors - errors.mean(axis=0), moments - moments.mean(axis=0)
            )
        moments[:, : len(self._exact_moments)] = self._exact_moments
        return moments

    def quadrature(self, order: int, batches: int) -> tuple[Array, Array]:
        """Nodes and weights that give the trace of every polynomial in W up to this order."""
        # On x = z + gamma / z with z on the unit circle, F_k is z^k + (gamma / z)^k.
        orders = np.arange(1, order + 1)
        moments = self.moments(order, batches).mean(axis=0)
        angles = np.pi * (np.arange(order + 1) + 0.5) / (order + 1)
        if self._gamma:
            nodes = 2 * np.cos(angles)
            waves = np.cos(np.outer(angles, orders))
        else:
            nodes = np.exp(2j * angles)
            waves = np.exp(-2j * np.outer(angles, orders))
        return self._centre + self._scale * nodes, (self._size + waves @ moments) / (order + 1)

    def _tau(self, a: Any) -> Any:
        """The root of t = tau / (1 + gamma tau^2) inside the unit circle, free of cancellation."""
        t = a * self._scale / (1 - a * self._centre)
        return 2 * t / (1 + np.sqrt(1 - 4 * self._gamma * t**2))

    def _shift(self, matrix: Any) -> Any:
        """x = (W - centre) / scale."""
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
        """z' F_k z for each probe z of this batch (rows). Batch -1 is the part summed exactly."""
        if batch not in self._moments or self._moments[batch].shape[1] < order:
            block = self._exact_block
            if batch >= 0:
                block = deflate(probes(self._size, batch), self._dominant)
                block[~self._probed] = 0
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
        # F_2k = F_k^2 - F_0, and F_2k+1 = F_k F_k+1 - F_1.
        shifted = self._shift(self._symmetric)
        previous = 2 * block
        current = shifted @ block
        zeroth = column_dots(block, previous)
        first = column_dots(block, current)
        yield first
        while True:
            yield column_dots(current, current) - zeroth
            following = shifted @ current
            following -= previous
            previous = current
            current = following
            yield column_dots(previous, current) - first

    @cached_property
    def _exact_moments(self) -> Array:
        """tr F_1, tr F_2, ... as far as the traces of W's powers are known."""
        matrix = self._matrix if self._symmetric is None else self._symmetric
        powers = _power_traces(matrix, self._symmetric is not None)
        x = Polynomial([-self._centre, 1.0]) / self._scale
        polynomials = [Polynomial([2.0]), x]
        while len(polynomials) < len(powers):
            polynomials.append(x * polynomials[-1] - self._gamma * polynomials[-2])
        return np.array([p.coef @ powers[: len(p.coef)] for p in polynomials[1:]])


def krylov_resolvent(weights: Map, a: float, fallback: Callable[[], Map]) -> Map:
    """(I - a W)^-1 by BiCGSTAB, giving way to `fallback` where that does not converge."""

    def solve(transposed: bool, block: Array) -> Array:
        product = weights.apply_transposed if transposed else weights.apply
        system = LinearOperator((weights.size,) * 2, lambda x: x - a * product(x), dtype=float)
        result = np.zeros(block.shape)
        tolerance = 1e-6 if _ROUGH.get() else 1e-12  # on the residual, so a digit beyond the series
        for j in track(range(block.shape[1]), "Solving"):
            # SciPy's tests for a breakdown are absolute, so each column gets length one.
            size = np.linalg.norm(block[:, j]) or 1.0
            column, failed = bicgstab(system, block[:, j] / size, rtol=tolerance, maxiter=300)
            if failed:
                return (fallback().T if transposed else fallback()) @ block
            result[:, j] = size * column
        return result

    return Map(weights.size, lambda x: solve(False, x), lambda x: solve(True, x))


def _power_traces(matrix: Any, symmetric: bool) -> Array:
    """tr W^k for k up to 4, or up to 2 where squaring W would cost too much."""
    size = matrix.shape[0]
    mirror = matrix if symmetric else matrix.T
    traces = [size, 0.0, (matrix * mirror).sum()]
    if not sparse.issparse(matrix):
        return np.array(traces)
    work = float(np.diff(matrix.indptr)[matrix.indices].sum())  # the multiplications in W^2
    if work > 3e8:
        return np.array(traces)
    mirror = sparse.csr_array(mirror)
    third = 0.0
    fourth = 0.0
    # W^2 is never whole in memory: a strip of rows has about four million entries at most.
    rows = max(1, int(size * 4e6 / max(work, 1.0)))
    for start in track(range(0, size, rows), "Powers of W"):
        part = slice(start, start + rows)
        square = matrix[part] @ matrix
        third += (square * mirror[part]).sum()
        if symmetric:
            fourth += square.data @ square.data
        else:
            fourth += (square * (mirror[part] @ mirror)).sum()
    return np.array([*traces, third, fourth])
