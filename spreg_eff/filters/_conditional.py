"""(I - a W)^(1/2)."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from ..linalg._map import Map
from ..linalg._operator import Operator
from ..linalg._root import SquareRoots
from ._autoregressive import Autoregressive
from ._base import Filter

_FACTORS = (1.0, -1.0, -1.0, -3.0)
"""The derivative of order k is this times G^k F."""


class Conditional(Filter):
    """The root of a conditional autoregression's precision, for a W that is symmetric once scaled.

    Its square is the autoregressive filter, so it has half of that one's log-determinant.
    """

    is_series_in_w = True

    def __init__(self, operators: Sequence[Operator]) -> None:
        super().__init__(operators)
        self.square = Autoregressive(operators)
        self._roots = SquareRoots.of(operators[0])

    def __reduce__(self) -> tuple[type, tuple[tuple[Operator, ...]]]:
        return type(self), (self.operators,)

    def fresh(self) -> "Conditional":
        return type(self)(self.operators)

    @property
    def bounds(self) -> Array:
        return self.square.bounds

    @property
    def has_exact_bounds(self) -> bool:
        return self.square.has_exact_bounds

    @property
    def approximation_error(self) -> float:
        return self.square.approximation_error

    def map(self, a: Array, wrt: tuple[int, ...] = ()) -> Map:
        result = self._roots.at(float(a[0]))
        for _ in wrt:
            result = self.generators(a)[0] @ result
        return _FACTORS[len(wrt)] * result if wrt else result

    def inverse(self, a: Array) -> Map:
        return self.square.inverse(a) @ self.map(a)

    def generators(self, a: Array) -> list[Map]:
        return [0.5 * self.square.generators(a)[0]]

    def log_det(self, a: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = self.square.log_det(a)
        return value / 2, gradient / 2, hessian / 2

    def known_traces(self, a: Array) -> dict[int, tuple[float, float]]:
        trace, of_square = self.square.known_traces(a)[0]
        return {0: (trace / 2, of_square / 4)}

    def refine(self, a: Array, variance: float | None = None, periods: int = 1) -> bool:
        return self.square.refine(a, variance, periods)

    def scan(self, points: Array) -> Array:
        return self.square.scan(points) / 2

    def grids(self) -> list[Array]:
        # Estimates often lie very near an end.
        low, high = self.bounds[0]
        shares = 1 - 10.0 ** -np.array([0.1, 0.25, 0.5, 1, 1.5, 2, 3])
        return [np.r_[low * shares[::-1], 0, high * shares]]

    def equation(self, names: Sequence[str], letter: str, variable: str, right: str) -> str:
        return f"(I - {names[0]} {letter})^(1/2) {variable} = {right}"
