"""The distribution of lambda in a Gaussian SAR, from the sign of its concentrated score.

With a single-peaked profile, P(estimate <= x) = P(score at x <= 0), and that score has the
sign of a quadratic form in normal variables (Hillier and Martellosio 2018). If sigma2 is known,
the form is compared with a constant and not with zero.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from .._progress import track
from .._typing import Array
from ..exceptions import SizeError, UnsupportedError
from ..likelihood._core import Likelihood
from ..likelihood._restriction import Restriction
from ..linalg._small import full_basis
from ._dense import symmetric, transfer
from ._laws import SMALLEST_TAIL, Law, cumulants_of, lugannani_rice, normal_density

_FAR_OUT = 6
"""A normal deviate whose tail is 1e-9."""


class _ScoreForm(NamedTuple):
    """The score has the sign of sum weights (means + z)^2 - threshold, for standard normal z."""

    weights: Array
    means: Array
    threshold: float


def _check_applies(lik: Likelihood, own: Restriction, row: Array | None, most: int) -> None:
    """Refuse all but lambda in a single-peaked SAR of at most `most` observations."""
    is_sar = lik.lag.count == 1 and lik.lag.is_autoregressive and not lik.error.count
    if not is_sar or row is None or not np.array_equal(row, np.eye(lik.count)[lik.at.lag.start]):
        raise UnsupportedError(
            "The exact distribution is known only for lambda in a SAR, SDM or PanelSAR with one "
            "W. Use method='saddlepoint' or 'bootstrap'."
        )
    if own.count > int(own.fixed[lik.at.scale]):
        raise UnsupportedError(
            "The exact distribution allows no restriction but a known sigma2. Use "
            "method='saddlepoint' or 'bootstrap'."
        )
    if lik.y.size > most:
        raise SizeError(
            f"The exact distribution is limited to {most:,} observations, and this sample has "
            f"{lik.y.size:,}. Use method='saddlepoint'."
        )
    if not _is_single_peaked(lik):
        raise UnsupportedError(
            "The exact distribution needs a likelihood with a single peak, and the complex "
            "eigenvalues of this W allow several. Use method='saddlepoint' or 'bootstrap'."
        )


def _is_single_peaked(lik: Likelihood) -> bool:
    """Whether n tr(G^2) >= (tr G)^2 throughout, which makes every stationary point a maximum."""
    eigenvalues = np.linalg.eigvals(lik.lag.generators(np.zeros(1))[0].dense())
    low, high = lik.bounds[lik.at.lag.start]
    # The eigenvalues of G on a fine grid of lambda. The condition always holds for real ones.
    g = eigenvalues / (1 - np.outer(np.linspace(low, high, 1001), eigenvalues))
    return bool(np.all((g**2).real.mean(axis=1) >= g.real.mean(axis=1) ** 2))


def _score_form(lik: Likelihood, truth: Array, value: float, knows_scale: bool) -> _ScoreForm:
    """The form for the concentrated score at lambda = `value`."""
    params = truth.copy()
    params[lik.at.lag] = value
    offset, matrix = transfer(lik, truth, params)
    g = lik.lag.generators(params[lik.at.lag])[0].dense()
    periods = np.eye(lik.periods)
    span = full_basis(lik.x.reshape(lik.y.size, -1))
    # With e the residual of S y, the score is e' G S y / sigma2 - T tr G. An estimated sigma2 is
    # e'S y / (n T), which makes that e' (G - tr G / n) S y up to a positive factor.
    threshold = lik.periods * np.trace(g) if knows_scale else 0.0
    if not knows_scale:
        g = g - np.trace(g) / len(g) * np.eye(len(g))
    lagged = np.kron(g @ matrix, periods)
    residual = np.kron(matrix, periods)
    residual -= span @ (span.T @ residual)
    weights, vectors = np.linalg.eigh(symmetric(residual.T @ lagged))
    # S y / sigma is matrix (z + shift), and the eigenvectors turn the form into a sum of squares.
    shift = np.linalg.solve(matrix, offset + lik.trend(truth) / lik.scale(truth))
    means = vectors.T @ shift.ravel()
    # Only the sign matters, so the form gets variance one. The tolerances below rely on that.
    spread = np.sqrt(np.sum(weights**2 * (2 + 4 * means**2)))
    return _ScoreForm(weights / spread, means, threshold / spread)


def _imhof(weights: Array, means: Array, threshold: float) -> float:
    """P(score <= 0), by the trapezoid rule in log t, which converges geometrically."""
    step = 0.02
    squares = means**2
    total = 0.0
    # Imhof's formula is 1/2 - the integral of sin(phase) exp(-decay) / pi over log t. Near zero the
    # integrand is of the order of t, so 1e-12 at the start. It is summed in 26 pieces in order to
    # stop early.
    for logs in np.arange(-28, 24, step).reshape(26, -1):
        t = 2 * np.outer(np.exp(logs), weights)
        stretch = 1 + t**2
        phase = (np.arctan(t) + squares * t / stretch).sum(axis=1) / 2
        decay = (np.log(stretch) / 2 + squares * t**2 / stretch).sum(axis=1) / 2
        # The threshold turns the phase ever faster. Where the steps can no longer follow, its
        # waves cancel, so they are faded out.
        turn = threshold * np.exp(logs)
        phase -= turn
        decay += (turn * step / 3) ** 12
        total += np.sin(phase) @ np.exp(-decay)
        if decay[-1] > 35:  # exp(-35) is rounding beside 1/2
            break
    return float(0.5 - total * step / np.pi)


def _saddlepoint_deviate(weights: Array, means: Array, threshold: float) -> float:
    """The normal deviate of the same probability, by Lugannani and Rice's formula."""
    # Weights of one sign, but for rounding, can make the sign of the score certain.
    has_one_sign = weights.min() > -1e-12 or weights.max() < 1e-12
    if has_one_sign and threshold * weights.sum() <= 0:
        return -np.sign(weights.sum()) * np.inf
    squares = means**2

    def slope(t: float) -> float:
        """K'(t), where K is the cumulant generating function of the form less its threshold."""
        shrink = 1 / (1 - 2 * t * weights)
        return float(weights * shrink @ (1 + squares * shrink)) - threshold

    # K' runs from -inf to inf between its poles at 1 / (2 w). The saddlepoint is its zero.
    extremes = np.array([min(weights.min(), -1e-12), max(weights.max(), 1e-12)])
    low, high = (1 - 1e-12) / (2 * extremes)
    t = optimize.brentq(slope, low, high, maxiter=500)
    shrink = 1 / (1 - 2 * t * weights)
    # r^2 = -2 K(t) and u = t sqrt(K''(t)).
    r_squared = np.sum(np.log1p(-2 * t * weights) - 2 * t * weights * squares * shrink)
    r_squared += 2 * t * threshold
    r = np.sign(t) * np.sqrt(max(r_squared, 0))
    u = t * np.sqrt(2 * (weights * shrink) ** 2 @ (1 + 2 * squares * shrink))
    if abs(r) < 1e-3:  # 1 / u - 1 / r cancels here, so take its limit, by the skewness / 6
        return float(r + 8 * weights**3 @ (1 + 3 * squares) / 6)
    below, above = lugannani_rice(r, u)
    smaller = below if r < 0 else above
    return float(-np.sign(r) * special.ndtri(smaller) if SMALLEST_TAIL < smaller < 1 else r)


class FromScore(Law):
    """By Imhof's (1961) integral if `exact`, else by the form's own saddlepoint (Daniels 1983).

    The deviate is computed at a few dozen points and interpolated, being smooth and almost
    linear in the logit of lambda.
    """

    def __init__(
        self,
        lik: Likelihood,
        truth: Array,
        own: Restriction,
        row: Array | None,
        spread: float,
        exact: bool,
    ) -> None:
        # Each point costs an eigendecomposition, which in larger samples the expansion saves.
        _check_applies(lik, own, row, 1_000 if exact else 250)
        self._knows_scale = bool(own.fixed[lik.at.scale])
        self._lik = lik
        self._truth = truth
        self._exact = exact
        self.support = tuple(lik.lag.bounds[0])
        centre = truth[lik.at.lag.start]
        # Three nodes to a standard error on the logit scale, and half as many for the
        # approximation.
        step = min(spread * float(self._stretch(centre)), 1.0) / (3 if exact else 1.5)
        start = float(self._logit(centre))
        nodes = {start: self._deviate(start)}
        for signed in (-step, step):
            nodes |= self._walk(start, nodes[start], signed)
        positions = sorted(nodes)
        self._spline = CubicSpline(positions, [nodes[position] for position in positions])
        super().__init__(self._cumulants())

    def _walk(self, position: float, deviate: float, step: float) -> dict[float, float]:
        """Deviates outwards from a point, until the tail or the range is used up."""
        nodes = {}
        least = abs(step) / 100  # seven halvings have come close enough to an end
        for _ in track(iter(range(200)), "Sampling distribution"):
            at_end = abs(position + step) > 14  # this logit is within 1e-6 of the range's end
            if at_end or np.sign(step) * deviate > _FAR_OUT or abs(step) < least:
                break
            found = self._deviate(position + step)
            # With few distinct eigenvalues the estimate's own range can end inside the interval.
            if not abs(found - deviate) < 1.5:  # too long a jump for the spline, or infinite
                step /= 2
            elif (found - deviate) * step > 0:
                position += step
                deviate = found
                nodes[position] = found
            else:  # a cdf cannot fall, so the accuracy is used up
                break
        return nodes

    def _deviate(self, position: float) -> float:
        """The normal deviate of P(estimate <= x), where `position` is the logit of x."""
        form = _score_form(self._lik, self._truth, float(self._expit(position)), self._knows_scale)
        rough = _saddlepoint_deviate(*form)
        # Far out the integral's absolute error would exceed the probability.
        if self._exact and abs(rough) < _FAR_OUT:
            return float(special.ndtri(_imhof(*form)))
        return rough

    def _logit(self, x: Array | float) -> Array:
        """From the admissible interval to the real line, and finite at the ends too."""
        low, high = self.support
        return special.logit(np.clip((x - low) / (high - low), 1e-300, 1 - 1e-16))

    def _expit(self, position: Array | float) -> Array:
        """The inverse of `_logit`."""
        low, high = self.support
        return low + (high - low) * special.expit(position)

    def _stretch(self, x: Array | float) -> Array:
        """The derivative of `_logit`."""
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
        deviate = np.select([x <= low, x >= high], [-np.inf, np.inf], self._curve(x)[0])
        return special.ndtr(deviate), special.ndtr(-deviate)

    def density(self, x: Array) -> Array:
        deviate, slope = self._curve(x)
        inside = (self.support[0] < x) & (x < self.support[1])
        return np.where(inside, normal_density(deviate) * slope * self._stretch(x), 0.0)

    def _cumulants(self) -> Array:
        """By the midpoint rule on a fine grid. Each remaining tail counts at its outermost node."""
        inner = self._expit(np.linspace(self._spline.x[0], self._spline.x[-1], 4000))
        edges = np.concatenate([self.support[:1], inner, self.support[1:]])
        mass = np.diff(self.tails(edges)[0])
        points = np.concatenate([edges[1:2], (edges[1:-2] + edges[2:-1]) / 2, edges[-2:-1]])
        return cumulants_of(points, mass)
