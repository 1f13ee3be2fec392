"""Approximations to the distribution of an estimate, from its cumulants."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import optimize, special

from .. import _plotting
from .._typing import Array


def normal_density(x: Array) -> Array:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


class Law:
    """A distribution with a density and two tails."""

    support = (-np.inf, np.inf)

    def __init__(self, cumulants: Array) -> None:
        self.cumulants = cumulants
        self.mean, self.spread = cumulants[0], np.sqrt(cumulants[1])
        self.skewness, self.kurtosis = cumulants[2] / self.spread**3, cumulants[3] / self.spread**4

    def density(self, x: Array) -> Array:
        raise NotImplementedError

    def tails(self, x: Array) -> tuple[Array, Array]:
        """The probabilities below and above x."""
        raise NotImplementedError

    def standard(self, x: Array) -> Array:
        return np.clip((x - self.mean) / self.spread, -50, 50)


class Edgeworth(Law):
    """Jiang et al.'s Proposition 3. With no third and fourth cumulant it is the normal."""

    def _series(self, z: Array, shift: int) -> Array:
        terms = {2: self.skewness / 6, 3: self.kurtosis / 24, 5: self.skewness**2 / 72}
        return np.sum(
            [c * special.eval_hermitenorm(k + shift, z) for k, c in terms.items()], axis=0
        )

    def density(self, x: Array) -> Array:
        z = self.standard(x)
        return normal_density(z) * (1 + self._series(z, 1)) / self.spread

    def tails(self, x: Array) -> tuple[Array, Array]:
        z = self.standard(x)
        correction = normal_density(z) * self._series(z, 0)
        return special.ndtr(z) - correction, special.ndtr(-z) + correction


def lugannani_rice(r: Array, u: Array) -> tuple[Array, Array]:
    """Both tails from the signed root r and the standardised saddlepoint u."""
    correction = normal_density(r) * (1 / u - 1 / r)
    return special.ndtr(r) - correction, special.ndtr(-r) + correction


class Saddlepoint(Law):
    """Their Proposition 4, on the quartic generating function with Wang's (1992) damping."""

    # An even number of points keeps the singularity of the tail formula off the grid.
    _GRID = 4 * np.sinh(np.linspace(-3.3, 3.3, 4000))

    def __init__(self, cumulants: Array) -> None:
        super().__init__(cumulants)
        t = self._GRID
        for damping in 0.5 * 1.05 ** np.arange(150):
            value, z, curvature = self._generating(damping)
            if curvature.min() < 0.25:
                continue
            r = np.sign(t) * np.sqrt(2 * (t * z - value))
            below, above = lugannani_rice(r, t * np.sqrt(curvature))
            if np.diff(below[np.abs(t) < 7]).min() > -1e-12:
                break
        log_density = -(r**2) / 2 - np.log(curvature) / 2
        heights = np.exp(log_density)
        self._z, self._log_density = (
            z,
            log_density - np.log(np.diff(z) @ (heights[1:] + heights[:-1]) / 2),
        )
        # Tails are kept as normal deviates, which interpolate well far out.
        smaller = np.where(t < 0, below, above)
        self._deviates = np.where(
            smaller > 1e-290, -np.sign(t) * special.ndtri(np.maximum(smaller, 1e-290)), r
        )

    def _generating(self, damping: float) -> tuple[Array, Array, Array]:
        t, rate = self._GRID, damping**2
        tail = np.polynomial.Polynomial([0, 0, 0, self.skewness / 6, self.kurtosis / 24])
        slope = np.polynomial.Polynomial([0, -rate])
        first = tail.deriv() + slope * tail
        fade = np.exp(-rate * t**2 / 2)
        return (
            t**2 / 2 + tail(t) * fade,
            t + first(t) * fade,
            1 + (first.deriv() + slope * first)(t) * fade,
        )

    def density(self, x: Array) -> Array:
        return np.exp(np.interp(self.standard(x), self._z, self._log_density)) / self.spread

    def tails(self, x: Array) -> tuple[Array, Array]:
        deviate = np.interp(self.standard(x), self._z, self._deviates)
        return special.ndtr(deviate), special.ndtr(-deviate)


class SamplingDistribution:
    """The distribution of an estimate, as ``results.sampling_distribution`` returns it.

    Attributes
    ----------
    name, method : str
    reference : float
        The true value under which the distribution holds.
    estimate : float
        The value in the sample.
    cumulants : ndarray
        The mean, the variance, and the third and fourth cumulants.

    References
    ----------
    Jiang, La Vecchia, Ronchetti and Scaillet (2021); Hillier and Martellosio (2018).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> law = res.sampling_distribution("lambda", at={"lambda": 0})
    >>> bool(law.sf(law.estimate) < 0.01)
    True
    """

    def __init__(
        self,
        name: str,
        method: str,
        reference: float,
        estimate: float,
        laws: Mapping[str, Callable[[], Law]],
    ) -> None:
        self.name, self.method, self.reference, self.estimate = name, method, reference, estimate
        self._laws, self._law = laws, laws[method]()

    @property
    def cumulants(self) -> Array:
        return self._law.cumulants

    def pdf(self, x: Any) -> Array:
        """The density. Edgeworth's can dip below zero in the tails."""
        return self._law.density(np.asarray(x, dtype=float))[()]

    def cdf(self, x: Any) -> Array:
        """The probability of an estimate at most x."""
        return np.clip(self._law.tails(np.asarray(x, dtype=float))[0], 0, 1)

    def sf(self, x: Any) -> Array:
        """The probability of an estimate above x."""
        return np.clip(self._law.tails(np.asarray(x, dtype=float))[1], 0, 1)

    def ppf(self, q: Any) -> Array:
        """The quantile; where the cdf is not monotone, the one nearest the centre."""
        return np.vectorize(self._quantile, otypes=[float])(q)[()]

    def _quantile(self, q: float) -> float:
        if not 0 <= q <= 1:
            raise ValueError(f"Probabilities must lie between 0 and 1, not {q!r}.")
        if q in (0, 1):
            return self._law.support[int(q)]

        def excess(x: float) -> float:
            return float(self.cdf(x) - q if q < 0.5 else 1 - q - self.sf(x))

        inner = self._law.mean
        step = -np.sign(excess(inner)) * self._law.spread / 2
        for _ in range(100):
            if excess(inner + step) * step >= 0:
                break
            inner += step
        return optimize.brentq(excess, inner, inner + step, xtol=1e-10 * self._law.spread)

    def plot(self, ax: Any = None, methods: Sequence[str] | None = None) -> Any:
        """Overlay the densities of the methods, by default all that apply. Returns the figure."""
        styles = {
            "exact": ("black", "-"),
            "saddlepoint": (_plotting.BLUE, "-"),
            "edgeworth": (_plotting.ORANGE, "--"),
            "normal": (_plotting.GREY, ":"),
        }
        if unknown := set(methods or ()) - set(self._laws):
            raise ValueError(f"The methods here are {list(self._laws)}, not {sorted(unknown)}.")
        ax = _plotting.axes(ax)
        x = self._law.mean + self._law.spread * np.linspace(-4, 4, 161)
        for method in methods or [name for name in styles if name in self._laws]:
            colour, line = styles[method]
            ax.plot(
                x, self._laws[method]().density(x), line, color=colour, label=method.capitalize()
            )
        if self.estimate != self.reference:
            ax.axvline(self.estimate, color=_plotting.GREEN, linewidth=1, label="Observed")
        title = f"Sampling distribution when {self.name} = {self.reference:.4g}"
        return _plotting.finish(ax, f"Estimate of {self.name}", "Density", title)

    def __repr__(self) -> str:
        return (
            f"<{self.method} distribution of the estimate of {self.name} at {self.reference:.4g}: "
            f"mean {self._law.mean:.4g}, standard deviation {self._law.spread:.4g}>"
        )
