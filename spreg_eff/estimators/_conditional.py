"""The maximum of a conditional autoregression's likelihood, without taking square roots.

The sum of squares is u'(I - rho B) u, so two Gram matrices of the data serve every rho.
"""

from functools import partial

import numpy as np

from .._typing import Array
from ..likelihood._core import Evaluation, Likelihood
from ..likelihood._restriction import Restriction
from ..linalg._small import basis, least_squares
from ._gaussian import grid_starts
from ._newton import maximize
from ._search import Peak, best_peaks


class _Profile:
    def __init__(self, lik: Likelihood, restriction: Restriction) -> None:
        beta = lik.at.beta
        x = lik.x.reshape(lik.y.size, -1)
        self._offset = restriction.offset[beta]
        self._directions = restriction.basis[beta][:, restriction.free < beta.stop]
        self._x = x @ self._directions
        self._span = basis(self._x)
        y = lik.y.ravel() - x @ self._offset
        # Without its fit on X, a large mean cannot swamp the rest of y.
        self._explained = self._span.T @ y
        columns = np.column_stack([self._span, y - self._span @ self._explained])
        links = 2 * lik.error.generators(np.zeros(1))[0]
        self._plain = columns.T @ columns
        self._lagged = columns.T @ (links @ columns)
        self._held = restriction.offset[lik.at.error, None]
        self._is_held = restriction.fixed[lik.at.error, None]

    def fit(self, rho: float) -> tuple[Array, float, float, float]:
        """The shift from OLS, and the sum of squares with its first two derivatives by rho."""
        gram = self._plain - rho * self._lagged
        shift = np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        residual = np.append(-shift, 1)
        pull = self._lagged @ residual
        curvature = -2 * pull[:-1] @ np.linalg.solve(gram[:-1, :-1], pull[:-1])
        return shift, residual @ gram @ residual, -residual @ pull, curvature

    def evaluate(self, lik: Likelihood, rho: Array) -> Evaluation:
        _, squares, slope, curvature = self.fit(rho[0])
        value, gradient, hessian = lik.log_dets(self._only(lik, rho))
        at = lik.at.error
        half = lik.size / 2
        return Evaluation(
            value - half * (np.log(2 * np.pi * squares / lik.size) + 1),
            gradient[at] - half * slope / squares,
            hessian[at, at] - half * (curvature / squares - (slope / squares) ** 2),
        )

    def values(self, lik: Likelihood, points: Array) -> Array:
        rhos = points[:, lik.at.error]
        squares = [self.fit(rho)[1] for rho in rhos[:, 0]]
        return lik.error.scan(rhos) - lik.size / 2 * np.log(squares)

    @staticmethod
    def _only(lik: Likelihood, rho: Array) -> Array:
        params = np.zeros(lik.count)
        params[lik.at.error] = rho
        return params

    def climb(self, maxiter: int, lik: Likelihood, start: Array) -> Peak:
        at = lik.at
        bounds = np.where(self._is_held, self._held, lik.bounds[at.error])
        found = maximize(partial(self.evaluate, lik), start[at.error], bounds, maxiter)
        shift, squares, _, _ = self.fit(found.point[0])
        free = least_squares(self._x, self._span @ (self._explained + shift))
        beta = self._offset + self._directions @ free
        params = lik.from_structural(np.append(beta, found.point), squares / lik.size)
        return Peak(lik, params, found.value, found.converged, self._only(lik, found.variances))


def has_profile(lik: Likelihood, restriction: Restriction) -> bool:
    """Whether `conditional_peaks` applies: sigma2 is free, and rho is free or set to a number."""
    if not lik.is_conditional or lik.lag.count:
        return False
    is_involved = np.count_nonzero(restriction.matrix, axis=0) > 0
    is_tied = is_involved & ~restriction.fixed
    return not (is_tied[lik.at.error].any() or is_involved[lik.at.error.stop :].any())


def conditional_peaks(
    lik: Likelihood, restriction: Restriction, start: Array | None, maxiter: int
) -> list[Peak]:
    """The maxima, highest first."""
    profile = _Profile(lik, restriction)
    starts = grid_starts(lik, restriction, partial(profile.values, lik))
    starts += [] if start is None else [start]
    return best_peaks(lik, starts, partial(profile.climb, maxiter))
