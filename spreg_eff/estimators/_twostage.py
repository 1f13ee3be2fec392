"""Spatial two-stage least squares, GM and GS2SLS (Kelejian and Prucha 1998, 1999, 2010)."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from .._messages import Note
from .._typing import Array
from ..exceptions import IdentificationError, UnsupportedError
from ..likelihood._core import Likelihood
from ..likelihood._forms import Form, geometry
from ..linalg._map import Map
from ..linalg._small import basis, inverse, least_squares, residualize
from ._estimate import Estimate, choose_cov_type, require_free_errors, with_variance
from ._moments import admissibility_notes, check_robust, estimator_covariance, evaluate_moments


def fit_2sls(
    lik: Likelihood,
    cov_type: str | None = None,
    endogenous: Sequence[int] = (),
    instruments: Array | None = None,
) -> Estimate:
    """`endogenous` are columns of X, and `instruments` (units x periods x q) are excluded."""
    require_free_errors(lik, "fit_2sls")
    if not (lik.lag.is_linear and lik.error.is_linear) or lik.error.count > 1:
        raise UnsupportedError(
            "fit_2sls covers autoregressive models with at most one error matrix. For "
            "moving-average, exponential or higher-order errors use fit_gmm() or fit()."
        )
    cov_type = choose_cov_type(
        cov_type, ("nonrobust", "qml", "HC0"), "fit_2sls", "It has no likelihood."
    )
    robust, at, size = check_robust(lik, cov_type), lik.at, lik.y.size

    def flat(array: Array) -> Array:
        return array.reshape(size, -1)

    exogenous = np.delete(lik.x, list(endogenous), axis=2)
    excluded = _excluded(lik, exogenous, instruments)
    lags = [(item @ lik.y)[:, :, None] for item in lik.lag.generators(np.zeros(lik.lag.count))]
    regressors = np.concatenate([lik.x, *lags], axis=2)
    troubled = flat(regressors)[:, [*endogenous, *range(at.lag.start, at.lag.stop)]]
    strength = _first_stage_strength(flat(exogenous), flat(excluded), troubled)

    def stage(error: Map) -> tuple[Array, Array]:
        """The coefficients, and the columns whose products with the errors are their error."""
        span = basis(np.column_stack([flat(error @ exogenous), flat(excluded)]))
        projected = span @ (span.T @ flat(error @ regressors))
        weights = projected @ inverse(projected.T @ projected)
        return least_squares(projected, (error @ lik.y).ravel()), weights.reshape(regressors.shape)

    structural, weights = stage(Map.identity(len(lik.y)))
    first_weights, quadratic = weights, []
    if lik.error.count:
        quadratic = _error_moments(lik, robust)
        rho = _solve_error_moments(lik, lik.y - regressors @ structural, quadratic)
        structural, weights = stage(lik.error.map(rho))
        structural = np.append(structural, rho)
    params = with_variance(lik, structural, lost=regressors.shape[2])

    def linear(columns: Array) -> list[Form]:
        return [Form(column) for column in np.moveaxis(lik.scale(params) * columns, 2, 0)]

    forms, influence = linear(weights), np.eye(at.lag.stop)
    if quadratic:
        # rho is estimated from the first stage's residuals, and inherits that stage's error.
        forms += linear(lik.error.inverse(params[at.error]).T @ first_weights) + quadratic
        slopes = evaluate_moments(lik, params, quadratic)[1]
        by_moment = -slopes[:, -1] / (slopes[:, -1] @ slopes[:, -1])
        last = np.concatenate([np.zeros(at.lag.stop), by_moment @ slopes[:, :-1], by_moment])
        influence = np.vstack([np.eye(at.lag.stop, len(forms)), last])
    covariance = estimator_covariance(lik, params, forms, influence, robust)

    notes = admissibility_notes(lik, params)
    if strength < 10:
        notes.append(
            Note(f"The instruments are weak (first-stage F = {strength:.1f}): distrust the tests.")
        )
    title = "Spatial 2SLS" if lik.lag.count else "2SLS"
    if lik.error.count:
        title = "GS2SLS" if troubled.size else "Kelejian-Prucha GM"
    return Estimate("2sls", title, params, covariance, cov_type, notes=tuple(notes))


def _excluded(lik: Likelihood, exogenous: Array, instruments: Array | None) -> Array:
    """The user's instruments, and two rounds of spatial lags of everything exogenous."""
    given = np.zeros((*lik.y.shape, 0)) if instruments is None else instruments
    block = np.concatenate([exogenous, given], axis=2)
    sums = [item.matrix.sum(axis=1) for item in lik.lag.operators]
    if all(np.ptp(row[row != 0]) < 1e-8 for row in sums):
        block = block[:, :, np.ptp(block, axis=(0, 1)) > 0]  # its lag would only mark islands
    weights = lik.lag.generators(np.zeros(lik.lag.count))
    once = [item @ block for item in weights]
    lags = once + [item @ lagged for item in weights for lagged in once]
    if lags and not set(lik.error.operators) <= set(lik.lag.operators):
        lags += [lik.error.generators(np.zeros(1))[0] @ part for part in [block, *lags]]
    return np.concatenate([given, *lags], axis=2)


def _first_stage_strength(exogenous: Array, excluded: Array, troubled: Array) -> float:
    """The smallest first-stage F statistic. Refuses too few instruments."""
    if not troubled.size:
        return np.inf
    span = basis(np.column_stack([exogenous, excluded]))
    gained = span.shape[1] - exogenous.shape[1]
    if gained < troubled.shape[1]:
        raise IdentificationError(
            f"fit_2sls has {gained} instruments for {troubled.shape[1]} endogenous terms. Spatial "
            "lags give instruments only for exogenous regressors that vary: add one, pass "
            "instruments=, or use fit_gmm() or fit()."
        )
    if span.shape[1] >= len(span):
        raise IdentificationError("fit_2sls has as many instruments as observations. Use fit().")
    before = (residualize(exogenous, troubled) ** 2).sum(axis=0)
    after = (residualize(span, troubled) ** 2).sum(axis=0) + 1e-300
    return float(np.min((before - after) / gained / after) * (len(span) - span.shape[1]))


def _error_moments(lik: Likelihood, robust: bool) -> list[Form]:
    """Quadratic forms in M'M and M with mean zero, sigma2 being concentrated out."""
    weights, matrix = lik.error.generators(np.zeros(1))[0], lik.error.operators[0].matrix
    squares = weights.T @ weights
    if robust:
        return [Form(map=squares - Map.diagonal((matrix * matrix).sum(axis=0))), Form(map=weights)]
    shape = geometry(lik, [Form(map=weights)])
    means = np.array([lik.y.size, (shape.outer + shape.dd).item(), shape.sums[1, 0]])
    mixing = np.eye(3) - np.outer(means, means) / (means @ means)
    return [Form(map=b * squares + c * weights, diagonal=a) for a, b, c in mixing]


def _solve_error_moments(lik: Likelihood, disturbances: Array, forms: Sequence[Form]) -> Array:
    """The rho that minimises the sum of the squared moments, a quartic."""
    disturbances = disturbances / np.linalg.norm(disturbances)
    lagged = lik.error.generators(np.zeros(1))[0] @ disturbances
    objective = Polynomial([0.0])
    for form in forms:
        own, other = form.gradient(disturbances), form.gradient(lagged)
        terms = [np.vdot(own, disturbances), -2 * np.vdot(own, lagged), np.vdot(other, lagged)]
        objective += Polynomial(np.array(terms)) ** 2
    turns = objective.deriv().roots()
    turns = turns[turns.imag == 0].real
    minima = turns[objective.deriv(2)(turns) > 0]
    inside = [value for value in minima if lik.error.admits(np.array([value]))]
    if not inside:
        raise IdentificationError(
            f"The moment estimate of rho ({minima[np.argmin(np.abs(minima))]:.4g}) lies outside "
            "the admissible interval. Use fit() or fit_gmm(), which stay inside."
        )
    return np.array([min(inside, key=objective)])
