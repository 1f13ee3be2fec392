"""The SAD statistic of Jiang, La Vecchia, Ronchetti and Scaillet (2021, equation 6.2)."""

import numpy as np
from scipy import linalg, optimize

from .._typing import Array
from ..estimators._ml import likelihood_ratio
from ..estimators._newton import maximize
from ..estimators._search import Peak
from ..likelihood._core import Evaluation, Likelihood
from ..likelihood._restriction import Restriction
from ..linalg._small import whitener
from ._dense import check_normal, dot, score, transfer
from ._rstar import Deviate, irregularity, restricted_peak

_INFEASIBLE = 1e12


class _Tilt:
    """The exact generating function K of the score at `params`, when `null` is the truth."""

    def __init__(self, lik: Likelihood, params: Array, null: Array) -> None:
        self._forms, self._periods = score(lik, params), lik.periods
        offset, matrix = transfer(lik, params, null)
        # The residuals at `params` have a density proportional to exp(-|offset + matrix z|^2 / 2).
        self._precision, self._pull = matrix.T @ matrix, -matrix.T @ offset
        self._constant = self._periods * np.linalg.slogdet(matrix)[1] - np.vdot(offset, offset) / 2

    def law(self, nu: Array) -> tuple[float, Array, Array]:
        """K(nu), with the mean and covariance of the tilted residuals."""
        forms = self._forms
        quadratic = np.tensordot(nu[forms.first :], forms.matrices, 1)
        factor = linalg.cho_factor(self._precision - 2 * quadratic, check_finite=False)
        covariance = linalg.cho_solve(factor, np.eye(len(quadratic)), check_finite=False)
        pull = self._pull + np.tensordot(nu, forms.linear, 1)
        mean = covariance @ pull
        spread = np.log(np.diagonal(factor[0])).sum() + np.trace(quadratic)
        return self._constant + np.vdot(pull, mean) / 2 - self._periods * spread, mean, covariance

    def __call__(self, nu: Array) -> Evaluation | None:
        """-K with its derivatives, or None outside its domain."""
        try:
            value, mean, covariance = self.law(nu)
        except linalg.LinAlgError:
            return None
        forms = self._forms
        gradients, spread = forms.gradients(mean), forms.matrices @ covariance
        hessian = dot(gradients, covariance @ gradients)
        hessian[forms.first :, forms.first :] += (
            2 * self._periods * dot(spread, spread.swapaxes(1, 2))
        )
        return Evaluation(-value, -forms.excess_mean(mean, covariance), -hessian)


def sad_statistic(full: Peak, restriction: Restriction) -> Deviate:
    """2 inf over the nuisance parameters of sup over nu of -K(nu)."""
    lik = full.lik
    check_normal(lik, "The SAD test")
    restricted = restricted_peak(full, restriction)
    ratio = likelihood_ratio(full, restricted)
    if reason := irregularity(full, restricted, restriction):
        return Deviate(ratio, reason)
    forms, nuisance = score(lik, full.params), restriction.basis
    information = forms.covariance(forms)
    directions = nuisance @ whitener(nuisance.T @ information @ nuisance, 1e-14)
    unbounded = np.tile([-np.inf, np.inf], (lik.count, 1))

    def objective(step: Array) -> tuple[float, Array]:
        params = full.params + directions @ step
        if not lik.admits(params):
            return _INFEASIBLE, step
        tilt = _Tilt(lik, params, restricted.params)
        found = maximize(tilt, np.zeros(lik.count), unbounded, 100)
        length = np.sqrt(found.point @ information @ found.point)
        if not found.converged or length == 0:
            return (0.0, 0 * step) if found.converged else (_INFEASIBLE, step)
        # The envelope theorem leaves -E[Hessian] nu: one directional derivative of the score.
        _, mean, covariance = tilt.law(found.point)
        means = []
        for other in params + np.outer([-1e-4, 1e-4], found.point / length):
            offset, matrix = transfer(lik, params, other)
            means.append(
                score(lik, other).excess_mean(
                    offset + matrix @ mean, matrix @ covariance @ matrix.T
                )
            )
        return found.value, (means[0] - means[1]) @ directions * length / 2e-4

    start = np.zeros(directions.shape[1])
    smallest = objective(start)[0]
    if len(start):
        # With two peaks the restricted nuisance values can lead to a lower minimum.
        other = (
            directions.T
            @ information
            @ (
                Restriction(restriction.matrix, restriction.matrix @ full.params).impose(
                    restricted.params
                )
                - full.params
            )
        )
        for step in (start, other) if other @ other > 1 else (start,):
            smallest = min(
                smallest, optimize.minimize(objective, step, jac=True, options={"gtol": 1e-5}).fun
            )
    if smallest >= _INFEASIBLE:
        return Deviate(ratio, "the saddlepoint equation has no solution")
    return Deviate(max(2 * float(smallest), 0.0))
