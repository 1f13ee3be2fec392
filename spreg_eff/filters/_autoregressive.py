"""I - a W, and I - sum_k a_k W_k."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from ..linalg._combined import Combination
from ..linalg._logdet import log_det
from ..linalg._map import Map
from ..linalg._operator import Operator
from ._base import Filter


def polynomial_grams(images: list[Array], weights: Array) -> Array:
    """The Gram matrix of each weighted sum of the images, from one pass over the data."""
    flat = [image.reshape(-1, image.shape[-1]) for image in images]
    blocks = np.array([[left.T @ right for right in flat] for left in flat])
    return np.tensordot(weights[:, :, None] * weights[:, None, :], blocks, 2)


class _Polynomial(Filter):
    """What follows from being linear in the parameters."""

    def _spillover(self, a: Array) -> Map:
        terms = [weight * item.map for weight, item in zip(a, self.operators, strict=True)]
        return sum(terms[1:], terms[0])

    def map(self, a: Array, wrt: tuple[int, ...] = ()) -> Map:
        if not wrt:
            return Map.identity(self.size) - self._spillover(a)
        return -1.0 * self.operators[wrt[0]].map if len(wrt) == 1 else Map.zero(self.size)

    def generators(self, a: Array) -> list[Map]:
        if not a.any():  # W itself, whose traces are exact at any size
            return [Map.of(item.matrix) for item in self.operators]
        inverse = self.inverse(a)
        return [item.map @ inverse for item in self.operators]

    def inverse_term(self, a: Array, order: int) -> Map:
        return (
            self._spillover(a) @ self.inverse_term(a, order - 1)
            if order
            else Map.identity(self.size)
        )

    def expand(self, points: Array, x: Array) -> tuple[list[Array], Array]:
        weights = np.column_stack([np.ones(len(points)), -points])
        return [x, *(item.map @ x for item in self.operators)], weights

    def grams(self, points: Array, x: Array) -> Array:
        return polynomial_grams(*self.expand(points, x))

    def lag_equation(self, names: Sequence[str], right: str) -> str:
        return f"y = {self.describe(names, 'W').replace(' + ', ' y + ')} y + {right}"

    def error_equation(self, names: Sequence[str], letter: str) -> str:
        return f"u = {self.describe(names, letter).replace(' + ', ' u + ')} u + v"


class Autoregressive(_Polynomial):
    """I - a W."""

    grid_points = 61

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.size, [operator])
        self._log_det = log_det(operator)
        self._last_inverse: tuple[float, Map] | None = None

    def __reduce__(self) -> tuple[type, tuple[Operator, ...]]:
        return Autoregressive, self.operators

    def fresh(self) -> "Autoregressive":
        return Autoregressive(self.operators[0])

    @property
    def bounds(self) -> Array:
        return np.array([self.operators[0].interval])

    @property
    def approximation_error(self) -> float:
        return self._log_det.error

    def inverse(self, a: Array) -> Map:
        last = self._last_inverse
        if last is None or last[0] != a[0]:
            last = self._last_inverse = float(a[0]), self.operators[0].resolvent(float(a[0]))
        return last[1]

    def log_det(self, a: Array) -> tuple[float, Array, Array]:
        value, slope, curvature = self._log_det.evaluate(float(a[0]))
        return value, np.array([slope]), np.array([[curvature]])

    def known_traces(self, a: Array) -> dict[int, tuple[float, float]]:
        _, slope, curvature = self._log_det.evaluate(float(a[0]))
        return {0: (-slope, -curvature)}

    def refine(self, a: Array, variance: float | None = None, periods: int = 1) -> bool:
        return self._log_det.refine(float(a[0]), variance, periods)

    def scan(self, points: Array) -> Array:
        return self._log_det.scan(points[:, 0])


class HigherOrder(_Polynomial):
    """I - sum_k a_k W_k."""

    def __init__(self, operators: Sequence[Operator]) -> None:
        super().__init__(operators[0].size, operators)
        self._combination = Combination(operators)

    @property
    def bounds(self) -> Array:
        # The admissible region is no box: parameters of opposite sign can offset each other.
        return 10 * np.array([item.interval for item in self.operators])

    def admits(self, a: Array) -> bool:
        return super().admits(a) and self._combination.admits(a)

    def inverse(self, a: Array) -> Map:
        return self._combination.resolvent(a)

    def log_det(self, a: Array) -> tuple[float, Array, Array]:
        return self._combination.log_det(a)

    def grids(self) -> list[Array]:
        points = np.linspace(-0.9, 0.9, 7 if self.count <= 3 else 3) / (1 if self.count <= 3 else 2)
        return [points / item.radius for item in self.operators]

    def scan(self, points: Array) -> Array:
        return self._combination.scan(points)


def autoregressive(operators: Sequence[Operator]) -> Filter:
    """The autoregressive filter on one or several weights matrices."""
    return Autoregressive(operators[0]) if len(operators) == 1 else HigherOrder(operators)
