"""A smooth density from nothing but a quantile function."""

from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from .._typing import Array

PROBABILITIES = special.ndtr(np.linspace(-7, 7, 281))
# Taken back from the rounded probabilities, so that the upper tail is free of rounding noise.
_SCORES = special.ndtri(PROBABILITIES)


class QuantileTable:
    """A quintic spline of the normal score against asinh(z), linear beyond the table."""

    def __init__(self, quantiles: Array) -> None:
        self.quantiles = quantiles
        self._knots = np.arcsinh(quantiles)
        if not (np.all(np.isfinite(quantiles)) and np.all(np.diff(self._knots) > 0)):
            raise ValueError(
                "The quantile function must be finite and strictly increasing on (0, 1) for "
                "every allowed shape. Check it, or narrow the ranges of the shapes."
            )
        self._spline = make_interp_spline(self._knots, _SCORES, k=5, check_finite=False)

    @classmethod
    def of(cls, ppf: Callable[[Array], Array]) -> "QuantileTable":
        quantiles = np.asarray(ppf(PROBABILITIES), dtype=float)
        if quantiles.shape != PROBABILITIES.shape:
            raise ValueError("The quantile function must take an array and return one like it.")
        return cls(quantiles)

    def _score(self, z: Array) -> tuple[Array, Array]:
        position = np.arcsinh(z)
        inside = np.clip(position, self._knots[0], self._knots[-1])
        slope = self._spline(inside, 1)
        return self._spline(inside) + slope * (position - inside), slope / np.hypot(1, z)

    def logpdf(self, z: Array) -> Array:
        score, slope = self._score(z)
        return np.log(slope) - score**2 / 2 - np.log(2 * np.pi) / 2

    def cdf(self, z: Array) -> Array:
        return special.ndtr(self._score(z)[0])

    def ppf(self, u: Array) -> Array:
        return np.sinh(
            make_interp_spline(_SCORES, self._knots, k=5)(np.clip(special.ndtri(u), -7, 7))
        )
