"""The distribution of lambda in a Gaussian SAR, from the sign of its concentrated score.

With a single-peaked profile, P(estimate <= x) = P(score at x <= 0), and that score has the
sign of a quadratic form in normal variables (Hillier and Martellosio 2018).
"""

from functools import cached_property

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from .._progress import track
from .._typing import Array
from ..likelihood._core import Likelihood
from ..linalg._small import basis
from ._dense import symmetric, transfer
from ._laws import Law, lugannani_rice, normal_density

MOST_OBSERVATIONS = 1_000


def is_lambda_of_sar(lik: Likelihood, row: Array) -> bool:
    """Whether the contrast is lambda in a model that this module covers."""
    simple = lik.lag.count == 1 and lik.lag.is_linear and not lik.error.count
    return (
        simple
        and lik.y.size <= MOST_OBSERVATIONS
        and np.array_equal(row, np.eye(lik.count)[lik.at.lag][0])
    )


def _score_form(lik: Likelihood, truth: Array, value: float) -> tuple[Array, Array]:
    """Weights w and means d such that the score has the sign of sum w (d + z)^2."""
    params = truth.copy()
    params[lik.at.lag] = value
    offset, matrix = transfer(lik, truth, params)
    g = lik.lag.generators(params[lik.at.lag])[0].dense()
    periods, span = np.eye(lik.periods), basis(lik.x.reshape(lik.y.size, -1))
    # The score is e' (G - tr G / n) S y up to a positive factor, e being the residual of S y.
    centred = np.kron((g - np.trace(g) / len(g) * np.eye(len(g))) @ matrix, periods)
    residual = np.kron(matrix, periods)
    residual -= span @ (span.T @ residual)
    weights, vectors = np.linalg.eigh(symmetric(residual.T @ centred))
    means = (
        vectors.T @ np.linalg.solve(matrix, offset + lik.trend(truth) / lik.scale(truth)).ravel()
    )
    return weights / np.sqrt(np.sum(weights**2 * (2 + 4 * means**2))), means


def _imhof(weights: Array, means: Array) -> float:
    """P(sum w (d + z)^2 <= 0), by the trapezoid rule in log t, which converges geometrically."""
    step, squares = 0.02, means**2
    total = 0.0
    for logs in np.arange(-28, 24, step).reshape(26, -1):
        t = 2 * np.outer(np.exp(logs), weights)
        stretch = 1 + t**2
        phase = (np.arctan(t) + squares * t / stretch).sum(axis=1) / 2
        decay = (np.log(stretch) / 2 + squares * t**2 / stretch).sum(axis=1) / 2
        total += np.sin(phase) @ np.exp(-decay)
        if decay[-1] > 35:
            break
    return float(0.5 - total * step / np.pi)


def _saddlepoint_deviate(weights: Array, means: Array) -> float:
    """The normal deviate of the same probability, by Lugannani and Rice's formula."""
    if weights.min() > -1e-12 or weights.max() < 1e-12:
        return -np.sign(weights.sum()) * np.inf
    squares = means**2

    def slope(t: float) -> float:
        shrink = 1 / (1 - 2 * t * weights)
        return float(weights * shrink @ (1 + squares * shrink))

    t = optimize.brentq(slope, *((1 - 1e-12) / (2 * np.array([weights.min(), weights.max()]))))
    shrink = 1 / (1 - 2 * t * weights)
    r = np.sign(t) * np.sqrt(
        max(np.sum(np.log1p(-2 * t * weights) - 2 * t * weights * squares * shrink), 0)
    )
    u = t * np.sqrt(2 * (weights * shrink) ** 2 @ (1 + 2 * squares * shrink))
    if abs(r) < 1e-3:
        return float(r + 8 * weights**3 @ (1 + 3 * squares) / 6)
    below, above = lugannani_rice(r, u)
    smaller = below if r < 0 else above
    return float(-np.sign(r) * special.ndtri(smaller) if 1e-290 < smaller < 1 else r)


class FromScore(Law):
    """By Imhof's (1961) integral if `exact`, else by the form's own saddlepoint (Daniels 1983).

    The deviate is computed at a few dozen points and interpolated, being smooth and almost
    linear in the logit of lambda.
    """

    def __init__(self, lik: Likelihood, truth: Array, spread: float, exact: bool) -> None:
        self._lik, self._truth, self._exact = lik, truth, exact
        self.support = tuple(lik.lag.bounds[0])
        centre = float(truth[lik.at.lag][0])
        step = min(spread * float(self._stretch(centre)), 1.0) / (3 if exact else 1.5)
        nodes = {0: self._deviate(centre)}
        for sign in (-1, 1):
            for k in track(iter(range(sign, sign * 200, sign)), "Sampling distribution"):
                position = self._logit(centre) + k * step
                deviate = (
                    self._deviate(float(self._expit(position))) if abs(position) < 13 else np.nan
                )
                if not np.isfinite(deviate) or sign * (deviate - nodes[k - sign]) <= 0:
                    break
                nodes[k] = deviate
                if abs(deviate) > 6:
                    break
        order = sorted(nodes)
        self._spline = CubicSpline(
            self._logit(centre) + step * np.array(order), [nodes[k] for k in order]
        )
        self.mean, self.spread = self.cumulants[0], np.sqrt(self.cumulants[1])

    def _deviate(self, value: float) -> float:
        form = _score_form(self._lik, self._truth, value)
        rough = _saddlepoint_deviate(*form)
        # Far out the integral's absolute error would exceed the probability.
        return float(special.ndtri(_imhof(*form))) if self._exact and abs(rough) < 6 else rough

    def _logit(self, x: Array | float) -> Array:
        low, high = self.support
        return special.logit(np.clip((x - low) / (high - low), 1e-300, 1 - 1e-16))

    def _expit(self, position: Array | float) -> Array:
        low, high = self.support
        return low + (high - low) * special.expit(position)

    def _stretch(self, x: Array | float) -> Array:
        low, high = self.support
        return (high - low) / np.maximum((x - low) * (high - x), 1e-300)

    def _curve(self, x: Array) -> tuple[Array, Array]:
        """The deviate and its slope by the logit, continued as a straight line."""
        position = self._logit(x)
        inside = np.clip(position, *self._spline.x[[0, -1]])
        slope = np.maximum(self._spline(inside, 1), 0)
        return self._spline(inside) + slope * (position - inside), slope

    def tails(self, x: Array) -> tuple[Array, Array]:
        low, high = self.support
        deviate = np.where(x <= low, -np.inf, np.where(x >= high, np.inf, self._curve(x)[0]))
        return special.ndtr(deviate), special.ndtr(-deviate)

    def density(self, x: Array) -> Array:
        deviate, slope = self._curve(x)
        inside = (self.support[0] < x) & (x < self.support[1])
        return np.where(inside, normal_density(deviate) * slope * self._stretch(x), 0.0)

    @cached_property
    def cumulants(self) -> Array:  # type: ignore[override]
        edges = np.concatenate(
            [
                [self.support[0]],
                self._expit(np.linspace(self._spline.x[0], self._spline.x[-1], 4000)),
                [self.support[1]],
            ]
        )
        mass = np.diff(self.tails(edges)[0])
        points = np.concatenate([edges[1:2], (edges[1:-2] + edges[2:-1]) / 2, edges[-2:-1]])
        mean = mass @ points
        second, third, fourth = (mass @ (points - mean) ** k for k in (2, 3, 4))
        return np.array([mean, second, third, fourth - 3 * second**2])
