"""The global maximum of the Gaussian likelihood: scan a grid, then polish each peak."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._typing import Array
from ..likelihood._core import Evaluation, Likelihood
from ..likelihood._restriction import Restriction
from ..linalg._small import basis, least_squares, whitener
from ._newton import maximize
from ._search import Peak, best_peaks

_MOST_STARTS = 3
"""Each costs a climb. This covers the two peaks of M = W, and one more."""
_MOST_GRID_POINTS = 20_000
"""Bounds the scan's time and memory. Two autoregressive parameters need 61 x 61."""


def gaussian_peaks(
    lik: Likelihood,
    restriction: Restriction,
    start: Array | None = None,
    maxiter: int = 100,
    rough: bool = False,
) -> list[Peak]:
    """The maxima, highest first.

    `start` is tried in addition to the grid. `rough` peaks will do as starting values.
    """
    starts = grid_starts(lik, restriction, partial(_profile_values, lik, restriction))
    if start is not None:
        starts.append(start)
    if rough and len(starts) == 1:  # with no rival to tell apart, the grid's best point will do
        maxiter = 1
    return best_peaks(lik, starts, partial(_climb, restriction, maxiter), rough)


def _slopes_and_spatial(lik: Likelihood, restriction: Restriction) -> tuple[Array, Array]:
    """Among the free parameters: which are slopes, and which are spatial."""
    free = restriction.free
    at = lik.at
    return free < at.beta.stop, (free >= at.beta.stop) & (free < at.error.stop)


def concentrate(lik: Likelihood, params: Array, restriction: Restriction | None = None) -> Array:
    """The parameters with the best beta and sigma2 for the spatial ones in `params`."""
    at = lik.at
    restriction = restriction or Restriction.none(lik.count)
    directions = restriction.basis[at.beta][:, _slopes_and_spatial(lik, restriction)[0]]
    params = params.copy()
    # Least squares of R S y on R X. What the restrictions fix of beta moves to the left side.
    params[at.beta] = 0
    params = restriction.impose(params)
    target = lik.innovations(params).ravel()
    x = (lik.error.map(params[at.error]) @ lik.x).reshape(len(target), -1)
    x = x @ directions if restriction.count else x
    coefficients = least_squares(x, target)
    params[at.beta] += directions @ coefficients
    if not restriction.fixed[at.scale]:
        params[at.scale] = np.sum((target - x @ coefficients) ** 2) / lik.size
    return params


def _climb(restriction: Restriction, maxiter: int, lik: Likelihood, start: Array) -> Peak:
    """Newton's method on the profile likelihood of the free spatial parameters."""
    spatial = _slopes_and_spatial(lik, restriction)[1]
    moving = restriction.free[spatial]
    directions = restriction.basis
    visited: dict[bytes, Array] = {}

    def profile(point: Array) -> Evaluation | None:
        params = start.copy()
        params[moving] = point
        if not lik.admits_spatial(restriction.impose(params)):
            return None
        params = concentrate(lik, params, restriction)
        visited[point.tobytes()] = params
        value, gradient, hessian = lik.evaluate(params)
        gradient = gradient @ directions
        hessian = directions.T @ hessian @ directions
        if not np.isfinite(hessian).all():
            return None
        # The profile's Hessian is H_ss - H_so H_oo^-1 H_os, for spatial (s) and other (o)
        # parameters. root root' = -H_oo^-1, less only what is singular to rounding.
        root = whitener(-hessian[~spatial][:, ~spatial], 1e-15)
        link = hessian[spatial][:, ~spatial] @ root
        # The other scores are zero but for rounding, which this term removes.
        slope = gradient[spatial] + link @ (gradient[~spatial] @ root)
        return Evaluation(value, slope, hessian[spatial][:, spatial] + link @ link.T)

    found = maximize(profile, start[moving], lik.bounds[moving], maxiter)
    variances = directions[:, spatial] ** 2 @ found.variances
    return Peak(
        lik, visited.get(found.point.tobytes(), start), found.value, found.converged, variances
    )


def grid_starts(
    lik: Likelihood,
    restriction: Restriction,
    profile: Callable[[Array], Array],
    most_points: int = _MOST_GRID_POINTS,
) -> list[Array]:
    """The highest local maxima on a grid of the `profile` likelihood, a function of many points."""
    at = lik.at
    spatial = _slopes_and_spatial(lik, restriction)[1]
    if not spatial.any():
        return [restriction.offset]
    grids = lik.lag.grids() + lik.error.grids()
    axes = [grids[j - at.beta.stop] for j in restriction.free[spatial]]
    # Halve the longest axis until the grid is affordable.
    while np.prod([float(len(axis)) for axis in axes]) > most_points and max(map(len, axes)) > 1:
        longest = int(np.argmax([len(axis) for axis in axes]))
        axes[longest] = axes[longest][1::2]
    mesh = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    points = restriction.offset + mesh.reshape(-1, len(axes)) @ restriction.basis[:, spatial].T
    low, high = lik.bounds[at.spatial].T
    inside = np.all((low <= points[:, at.spatial]) & (points[:, at.spatial] <= high), axis=1)
    values = np.full(len(points), -np.inf)
    if inside.any():
        with np.errstate(all="ignore"):
            values[inside] = profile(points[inside])
    values = np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)
    peaks = _local_maxima(values.reshape(mesh.shape[:-1]))
    most = _MOST_STARTS
    if lik.lag.is_degenerate or lik.error.is_degenerate:
        most += 2  # each end of the range can hold a spurious peak
    return list(points[peaks[:most]]) or [restriction.offset]


def _profile_values(lik: Likelihood, restriction: Restriction, points: Array) -> Array:
    """The profile likelihood at many points, from Gram matrices of a few columns."""
    at = lik.at
    size = lik.y.size
    lams, lam_of = _distinct(points[:, at.lag])
    rhos, rho_of = _distinct(points[:, at.error])
    x = lik.x.reshape(size, -1)
    free = basis(x @ restriction.basis[at.beta][:, _slopes_and_spatial(lik, restriction)[0]])
    # At each point, S y less the restricted part of X beta is `columns` times a row of `weights`.
    images, weights = lik.lag.expand(lams, lik.y)
    tied = points[:, at.beta].any(axis=0)
    columns = np.column_stack([*(image.ravel() for image in images), x[:, tied]])
    weights = np.column_stack([weights[lam_of], -points[:, at.beta][:, tied]])
    # beta absorbs this part anyway, and without it a large mean cannot swamp the rest.
    columns -= free @ (free.T @ columns)
    grams = lik.error.grams(rhos, np.column_stack([free, columns]).reshape(*lik.y.shape, -1))
    k = free.shape[1]
    link = grams[:, :k, k:]
    # Partial the free regressors out, for each rho. They are orthonormal before R, so the ridge is
    # of the size of rounding: it only keeps a singular R from raising.
    regressor_grams = grams[:, :k, :k] + 1e-14 * np.eye(k)
    explained = link.transpose(0, 2, 1) @ np.linalg.solve(regressor_grams, link)
    unexplained = (grams[:, k:, k:] - explained)[rho_of]
    # The residual sum of squares at each point, kept positive for the logarithm.
    squares = np.einsum("pj,pj->p", weights, np.einsum("pjk,pk->pj", unexplained, weights))
    squares = np.maximum(squares, 1e-300)
    log_dets = lik.periods * (lik.lag.scan(lams)[lam_of] + lik.error.scan(rhos)[rho_of])
    if restriction.fixed[at.scale]:
        return log_dets - squares / (2 * restriction.offset[at.scale])
    # With sigma2 = squares / size put in, and constants dropped.
    return log_dets - size / 2 * np.log(squares)


def _distinct(points: Array) -> tuple[Array, Array]:
    """The distinct rows, and which of them each row is."""
    # Irrational weights give each row of a grid its own number, and numbers sort faster than rows.
    keys = points @ np.sqrt(np.pi + np.arange(points.shape[1]))
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return points[first], which


def _local_maxima(values: Array) -> Array:
    """Flat indices of the cells that no neighbour exceeds, highest first."""
    # A maximum over three cells along each axis in turn covers the diagonal neighbours too.
    highest = values
    for axis in range(values.ndim):
        cells = np.arange(values.shape[axis])
        sides = [highest.take(cells + shift, axis, mode="clip") for shift in (-1, 1)]
        highest = np.maximum(highest, np.maximum(*sides))
    found = np.flatnonzero((values >= highest) & np.isfinite(values))
    return found[np.argsort(-values.ravel()[found])]
