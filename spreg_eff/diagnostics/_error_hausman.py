"""Whether least squares and a model with spatial errors estimate the same coefficients."""

import numpy as np

from .._test_result import TestResult, chi2_test
from ..estimators._search import Peak
from ..exceptions import IdentificationError, UnsupportedError
from ..linalg._small import full_basis, residualize


def error_hausman_test(fit: Peak) -> TestResult:
    """Pace and LeSage's (2008). Both are consistent if the model holds, and OLS is less precise."""
    lik = fit.lik
    if lik.lag.count or not lik.error.count or not lik.is_normal or lik.effects.needs_projection:
        raise UnsupportedError(
            "test_hausman contrasts random effects with fixed ones, or a model with spatial errors "
            "with least squares. Call it on the fit() of a panel with effects='random', or of a "
            "normal SEM, SDEM, SMA or CAR without absorbed effects or gaps."
        )
    rho = fit.params[lik.at.error]
    x = full_basis(lik.x.reshape(lik.y.size, -1)).reshape(lik.x.shape)
    # OLS errs along R^-T X and GLS along R X. They differ by what the second leaves of the first.
    plain = full_basis((lik.error.inverse(rho).T @ x).reshape(lik.y.size, -1))
    gap = residualize((lik.error.map(rho) @ x).reshape(plain.shape), plain)
    directions, lengths, _ = np.linalg.svd(gap, full_matrices=False)
    # They can coincide, as for the intercept if W's rows and columns all sum alike.
    directions = directions[:, lengths > max(1e-6 * lengths.max(initial=0), 1e-9)]
    if not directions.shape[1]:
        raise IdentificationError(
            "Least squares gives the same coefficients here whatever the data are, so there is "
            "nothing to contrast. Add a regressor that varies."
        )
    statistic = np.sum((lik.standardized(fit.params) @ directions) ** 2)
    weighted = "weighted " if np.ptp(lik.effects.root_weights) else ""
    null = f"{weighted}least squares and this fit estimate the same coefficients"
    return chi2_test(statistic, directions.shape[1], "Spatial Hausman test", null)
