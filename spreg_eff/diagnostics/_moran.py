"""Moran's I of least-squares residuals, with its distribution under normal errors."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, optimize, special

from .._messages import check_choice
from .._progress import interruptible
from .._test_result import TestResult, tail_probability
from .._typing import Array
from ..exceptions import SizeError, UnsupportedError
from ..likelihood._core import Likelihood
from ..linalg._operator import SMALL
from ..linalg._small import full_basis
from ..sample._sample import in_every_period

METHODS = {"normal": "normal approximation", "saddlepoint": "saddlepoint (r*)", "exact": "exact"}
_MOST_ROWS = 5_000
"""The exact and saddlepoint distributions need every eigenvalue."""


class Moran:
    """`wide` is the likelihood with a spatial lag, and `residuals` are its observations'."""

    def __init__(self, wide: Likelihood, residuals: Array) -> None:
        w = wide.lag.generators(np.zeros(1))[0].matrix
        # A panel is the cross-section of all its rows.
        w = in_every_period(w, wide.periods)
        self.w = w
        self._symmetric = (w + w.T) / 2
        self._span = full_basis(wide.x.reshape(wide.y.size, -1))
        self._ratio = residuals @ (w @ residuals) / (residuals @ residuals)
        given = wide.lag.weights[0]
        self._factor = given.shape[0] / given.sum() if given.sum() > 0 else 1.0

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The exact mean and variance of e'We / e'e (Cliff and Ord 1972)."""
        w = self._symmetric
        lagged = w @ self._span
        free = self._span.shape[0] - self._span.shape[1]
        inner = self._span.T @ lagged
        mean = -np.trace(inner) / free
        squares = (w * w).sum() - 2 * np.vdot(lagged, lagged) + np.vdot(inner, inner)
        return mean, 2 * (squares - free * mean**2) / (free * (free + 2))

    @property
    def deviate(self) -> float:
        mean, variance = self.moments
        return float((self._ratio - mean) / np.sqrt(variance))

    def _weights(self) -> Array:
        """I exceeds the observed one if the sum of these times chi-squares is positive."""
        size = len(self._span)
        if size > _MOST_ROWS:
            raise SizeError(
                f"Moran's exact and saddlepoint p-values are limited to {_MOST_ROWS:,} rows, and "
                f"there are {size:,}. Use method='normal', which is accurate at this size."
            )
        matrix = self._symmetric.toarray()
        matrix[np.diag_indices(size)] -= self._ratio
        matrix -= self._span @ (self._span.T @ matrix)
        matrix -= (matrix @ self._span) @ self._span.T

        def compute() -> Array:
            return linalg.eigvalsh(matrix, overwrite_a=True)

        weights = compute() if size <= SMALL else interruptible(compute, "Eigenvalues")
        if not min(weights[-1], -weights[0]) > 1e-10 * abs(self._symmetric).max():
            raise UnsupportedError("Under this W and these regressors I cannot be otherwise.")
        return weights / np.sqrt(2 * weights @ weights)

    def test(self, method: Any = None, alternative: str = "two-sided") -> TestResult:
        if method is None:
            method = "exact" if len(self._span) <= SMALL else "normal"
        check_choice("method", method, METHODS)
        if method == "normal":
            z = self.deviate
        else:
            z = (_exact_deviate if method == "exact" else _saddlepoint_deviate)(self._weights())
        return TestResult(
            float(self._factor * self._ratio),
            tail_probability(special.ndtr(z), special.ndtr(-z), alternative),
            1,
            f"Moran's I, {METHODS[method]}",
            "no spatial dependence",
            alternative,
            f"Under the null I has the mean {self._factor * self.moments[0]:.4f}. The p-value "
            f"corresponds to z = {z:.3f}.",
        )


def _saddlepoint(weights: Array) -> float:
    """The minimum of K(t) = -sum log(1 - 2 t w) / 2, between its poles."""
    low, high = (1 - 1e-12) / (2 * weights[[0, -1]])
    return optimize.brentq(lambda t: np.sum(weights / (1 - 2 * t * weights)), low, high, xtol=1e-14)


def _saddlepoint_deviate(weights: Array) -> float:
    """Barndorff-Nielsen's r* (Tiefelsdorf 2002), for weights that give the variance one."""
    t = _saddlepoint(weights)
    r = np.sign(t) * np.sqrt(max(np.log1p(-2 * t * weights).sum(), 0))
    if abs(r) < 1e-3:  # the correction tends to the skewness over six
        return float(r + 8 * np.sum(weights**3) / 6)
    u = t * np.sqrt(2 * np.sum((weights / (1 - 2 * t * weights)) ** 2))
    return float(r + np.log(u / r) / r)


def _exact_deviate(weights: Array) -> float:
    """From the generating function, inverted along a line through the saddlepoint.

    There the integrand hardly oscillates, so even a tail of 1e-300 keeps its digits.
    """
    t = _saddlepoint(weights)
    t = t if abs(t) > 0.3 else np.copysign(0.3, t)  # clear of the pole at zero
    shrunk = 2 * weights / (1 - 2 * t * weights)
    width = min(abs(t), 1 / np.linalg.norm(shrunk))
    step = 0.1
    positions = step * (np.arange(300) + 0.5)
    heights = width * np.sinh(positions)
    products = np.outer(heights, shrunk)
    ratios = np.exp(-np.log1p(products**2).sum(axis=1) / 4 + 0.5j * np.arctan(products).sum(axis=1))
    integral = step * width * np.cosh(positions) @ (ratios / (t + 1j * heights)).real
    log_tail = np.log(abs(integral) / np.pi) - np.log1p(-2 * t * weights).sum() / 2
    return float(-np.sign(t) * special.ndtri_exp(log_tail))
