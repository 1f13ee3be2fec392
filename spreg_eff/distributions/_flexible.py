"""Two transformations of the normal with free skewness and tail weight."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._typing import Array
from ._base import Distribution, Shape

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class SinhArcsinh(Distribution):
    """The sinh-arcsinh distribution, ``dist="sas"``.

    ``sinh(delta * asinh(z) - epsilon)`` is standard normal. A positive ``sas.epsilon`` skews
    to the right; ``sas.delta`` below one gives heavy tails, and above one light tails.

    References
    ----------
    Jones and Pewsey (2009); Debarsy, Verardi and Vermandele (2025), section 5.3.

    Examples
    --------
    >>> from spreg_eff.distributions import SinhArcsinh
    >>> round(float(SinhArcsinh().ppf(0.5, 1.0, 1.0)), 4)
    1.1752
    """

    name = "sas"
    # Beyond these ranges the shapes only trade off against location and scale.
    shapes = (Shape("epsilon", 0.0, -4.0, 4.0), Shape("delta", 1.0, 0.05, 6.0))
    _step = 1e-5

    def ppf(self, u: Array, *shape: float) -> Array:
        epsilon, delta = shape
        return np.sinh((np.arcsinh(special.ndtri(u)) + epsilon) / delta)

    def logpdf(self, z: Array, *shape: float) -> Array:
        epsilon, delta = shape
        square = np.sinh(delta * np.arcsinh(z) - epsilon) ** 2
        return np.log(delta) + (np.log((1 + square) / (1 + z**2)) - square) / 2 - _LOG_ROOT_TWO_PI

    def cdf(self, z: Array, *shape: float) -> Array:
        epsilon, delta = shape
        return special.ndtr(np.sinh(delta * np.arcsinh(z) - epsilon))

    def scores(self, z: Array, *shape: float) -> Sequence[Array]:
        epsilon, delta = shape
        position, stretch = np.arcsinh(z), 1 + z**2
        normal = np.sinh(delta * position - epsilon)
        pull = normal * normal**2 / np.sqrt(1 + normal**2)
        return [pull * delta / np.sqrt(stretch) + z / stretch, pull, 1 / delta - pull * position]


class TukeyGH(Distribution):
    """Tukey's g-and-h distribution, ``dist="tgh"``.

    It is the law of ``(exp(g x) - 1) / g * exp(h x**2 / 2)`` for a standard normal x. A
    positive ``tgh.g`` skews to the right, and ``tgh.h``, at least zero, thickens the tails.

    References
    ----------
    Tukey (1977); Debarsy, Verardi and Vermandele (2025), section 5.2.

    Examples
    --------
    >>> from spreg_eff.distributions import TukeyGH
    >>> round(float(TukeyGH().ppf(0.975, 0.5, 0.1)), 3)
    4.034
    """

    name = "tgh"
    shapes = (Shape("g", 0.0, -4.0, 4.0), Shape("h", 0.1, 0.0, 5.0))
    _step = 1e-6
    _REACH = 40.0

    def ppf(self, u: Array, *shape: float) -> Array:
        g, h = shape
        x = special.ndtri(u)
        return _skewed(x, g) * (np.exp(h * x**2 / 2) if h else 1.0)

    def logpdf(self, z: Array, *shape: float) -> Array:
        return self._log_density(self._locate(z, shape), shape)

    def cdf(self, z: Array, *shape: float) -> Array:
        return special.ndtr(self._locate(z, shape))

    def scores(self, z: Array, *shape: float) -> Sequence[Array]:
        return list(self._jet(self._locate(z, shape), shape)[1:])

    def _locate(self, z: Array, shape: Any) -> Array:
        """The normal score, by bracketed Newton steps on log|tau|, which is nearly quadratic."""
        g, h = shape
        sign = np.where(np.asarray(z) < 0, -1.0, 1.0)
        size, lean = np.clip(np.abs(z), 1e-100, 1e150), g * sign
        with np.errstate(all="ignore"):
            unstretched = np.log1p(lean * size) / lean if g else size
            high = np.fmin(unstretched, self._REACH)
            if h == 0:
                return sign * high
            low, x = np.zeros_like(high), np.minimum(high, np.sqrt(1 + 2 * np.log1p(size) / h))
            for _ in range(80):
                skewed = np.expm1(lean * x) / lean if g else x
                excess = np.log(skewed / size) + h * x**2 / 2
                step = excess / (1 / skewed + lean + h * x)
                if np.abs(step).max(initial=0.0) < 1e-8:
                    return sign * (x - step)
                low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
                x = x - step
                x = np.where((low <= x) & (x <= high), x, (low + high) / 2)
        return sign * x

    def _log_density(self, x: Array, shape: Any) -> Array:
        g, h = shape
        value = -(1 + h) * x**2 / 2 - np.log(np.exp(g * x) + h * x * _skewed(x, g))
        return np.where(np.abs(x) < self._REACH - 1e-6, value - _LOG_ROOT_TWO_PI, -np.inf)

    def _jet(self, x: Array, shape: Any) -> Array:
        # With k = (exp(g x) - 1) / g: tau = k stretch and tau' = slope stretch.
        g, h = shape
        gx, square = g * x, x**2
        growth, k, stretch = np.exp(gx), _skewed(x, g), np.exp(h * square / 2)
        k_by_g = square * (1 / 2 + gx * (1 / 3 + gx * (1 / 8 + gx * (1 / 30 + gx / 144))))
        if abs(g) > 1e-3:
            k_by_g = np.where(np.abs(gx) < 0.02, k_by_g, (x * growth - k) / g)
        slope = growth + h * x * k
        pull = ((1 + h) * x + (growth * (g + h * x) + h * k) / slope) / slope
        by_g = pull * k_by_g - x * (growth + h * k_by_g) / slope
        by_h = (pull * k - 1) * square / 2 - x * k / slope
        return np.array([k * stretch, pull / stretch, by_g, by_h])

    def _mean_variance(self, shape: Any) -> tuple[float, float]:
        g, h = shape
        if h >= 1:
            return np.nan, np.nan
        g = g if abs(g) > 1e-8 else 1e-8
        mean = np.expm1(g**2 / (2 - 2 * h)) / (g * np.sqrt(1 - h))
        if h >= 0.5 or g**2 > 300 * (1 - 2 * h):
            return mean, np.nan
        power = g**2 / (2 - 4 * h)
        square = (np.expm1(4 * power) - 2 * np.expm1(power)) / (g**2 * np.sqrt(1 - 2 * h))
        return mean, square - mean**2


def _skewed(x: Array, g: float) -> Array:
    return np.expm1(g * x) / g if g else x
