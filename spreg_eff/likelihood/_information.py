"""Information matrices and sandwiches: the score's geometry with different moments."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._typing import Array
from ..exceptions import UnsupportedError
from ..group_effects import Effects
from ._core import Likelihood
from ._geometry import Moments, covariance, score_geometry


def residual_cumulants(lik: Likelihood, params: Array) -> Moments:
    """The skewness and kurtosis of the original errors, from the residuals."""
    effects = lik.effects_at(params)
    z = lik.effects.restore(lik.innovations(params)).ravel()
    variance = z @ z / lik.size
    # Removing fixed effects averages errors, which shrinks their higher cumulants.
    third = effects.mean_power_sum(3)
    fourth = effects.mean_power_sum(4)
    # With two periods the residuals are each other's negatives, and show no skewness at all.
    skewness = np.mean(z**2 * z) / third / variance**1.5 if third > 1e-9 else 0.0
    normal_kurtosis = 3 * effects.mean_squared_share()
    kurtosis = (np.mean(z**2 * z**2) / variance**2 - normal_kurtosis) / fourth
    # No distribution has less kurtosis than this, and with less a covariance could be indefinite.
    return Moments.of_cumulants(skewness, max(kurtosis, skewness**2 - 2))


def _score_moments(features: Array, weights: Array, mean: float, variance: float) -> Moments:
    """From psi, psi e and the shape scores (rows) at points with these probabilities."""
    centred = features - (features @ weights)[:, None]
    own = (centred * weights) @ centred.T
    return Moments(own, own[0, 0] * variance, float(features[1] @ weights) ** 2, mean)


def model_moments(lik: Likelihood, params: Array) -> Moments:
    """By quadrature under the fitted law; the residuals stand in for moments that it lacks."""
    if lik.is_normal:
        return Moments.of_cumulants()
    shape = params[lik.at.shape]
    mean, variance = lik.dist.standard_mean_variance(shape)
    if np.isnan(variance):
        z = lik.standardized(params)
        mean = z.mean()
        variance = z.var()
    with np.errstate(all="ignore"):
        points, weights = lik.dist.expectation_rule(shape)
        psi, *by_shape = lik.dist.scores(points, *shape)
        features = np.array([psi, psi * (points - mean), *by_shape])
    # The outermost points of a very heavy tail can overflow.
    usable = np.isfinite(features).all(axis=0)
    moments = _score_moments(features[:, usable], weights[usable], mean, variance)
    # Under the density that psi comes from, E psi e = 1 exactly: integrate by parts.
    return moments._replace(inner=1.0)


def fisher_information(lik: Likelihood, params: Array) -> Array:
    """The variance of the score if the errors follow the fitted law."""
    if not lik.joint.is_independent:
        raise UnsupportedError(
            "Beside entity effects this information has no closed form. Use hessian()."
        )
    moments = model_moments(lik, params)
    return covariance(score_geometry(lik, params, moments.mean), moments)


def sandwich_parts(lik: Likelihood, params: Array) -> tuple[Array, Array]:
    """The expected Hessian (negated) and the score's variance, under any i.i.d. errors."""
    # The Gaussian Hessian needs only two moments, so its mean is the same under any law.
    if lik.is_normal:
        variance = covariance(score_geometry(lik, params), residual_cumulants(lik, params))
        return fisher_information(lik, params), variance
    if not lik.joint.is_independent:
        return _parts_within_units(lik, params)
    z = lik.standardized(params)
    density = lik.dist.logpdf_derivatives(z, params[lik.at.shape])
    centred = z - z.mean()
    # The expected Hessian has the layout of a covariance, with the means of psi', psi' e and psi'
    # e^2 in place of psi's moments. E psi e = 1 is the scale's own equation.
    powers = np.array([np.ones_like(z), centred])
    upper = (powers * density.psi_slope) @ powers.T / len(z) + np.diag([0.0, 1.0])
    side = -powers @ density.psi_by_shape.T / len(z)
    own = np.block([[upper, side], [side.T, -density.shape_curvature.mean(axis=2)]])
    bread = Moments(own, density.psi_slope.mean() * z.var(), 1.0, z.mean())
    # The score's variance, with each residual as a point of equal probability.
    features = np.array([density.psi, density.psi * centred, *density.shape_scores])
    meat = _score_moments(features, np.full(len(z), 1 / len(z)), z.mean(), z.var())
    geometry = score_geometry(lik, params, z.mean())
    return covariance(geometry, bread), covariance(geometry, meat)


def _parts_within_units(lik: Likelihood, params: Array) -> tuple[Array, Array]:
    """The same for contrasts whose density is joint within a unit.

    A unit's periods are exchangeable. So its contrasts and their psi are uncorrelated, with equal
    variances, and psi is uncorrelated with any function of the unit as a whole. The formulas for
    independent errors then hold, with each unit's moments shared out among its contrasts.
    """
    z = lik.standardized(params).reshape(lik.y.shape)
    density = lik.joint.derivatives(z.ravel(), params[lik.at.shape])
    variance = np.mean(z**2)
    slope = np.einsum("utt", density.psi_slope).sum() / z.size
    by_scale = np.vdot(z, density.times_slope(z.reshape(-1, 1))) / z.size + 1
    side = -np.tensordot(density.psi_by_shape, z, 2)[None] / z.size
    own = np.block([[by_scale, side], [side.T, -density.shape_curvature.sum(axis=2) / z.size]])
    bread = Moments(linalg.block_diag(slope, own), slope * variance)
    square = np.mean(density.psi**2)
    features = np.array([np.sum(density.psi * z, axis=1), *density.shape_scores])
    own = np.cov(features, bias=True) / lik.periods
    meat = Moments(linalg.block_diag(square, own), square * variance, np.mean(density.psi * z) ** 2)
    geometry = score_geometry(replace(lik, effects=Effects(*lik.y.shape)), params)
    return covariance(geometry, bread), covariance(geometry, meat)
