"""What OLS and 2SLS share: the regressors, and standard errors for linear estimates."""

import numpy as np

from .._typing import Array
from ..covariances._base import Covariance, Uncertainty
from ..covariances._options import Options
from ..likelihood._core import Likelihood
from ..likelihood._form import Form
from ._moments import estimator_covariance


def regressors_with_lags(lik: Likelihood) -> Array:
    """X and each W y, as units x periods x columns. The lag filter must be autoregressive."""
    lags = [item @ lik.y for item in lik.lag.generators(np.zeros(lik.lag.count))]
    return lik.without_effects(np.dstack([lik.x, *lags]))


def linear_forms(lik: Likelihood, params: Array, loadings: Array) -> list[Form]:
    return [Form(column) for column in np.moveaxis(lik.scale(params) * loadings, 2, 0)]


def linear_uncertainty(
    lik: Likelihood, params: Array, loadings: Array, cov_kind: Covariance, options: Options | None
) -> Uncertainty:
    """The products of `loadings` with the innovations are the coefficients' errors."""
    if options is not None and (found := cov_kind.of_linear(lik, params, loadings, options)):
        return found
    forms = linear_forms(lik, params, loadings)
    covariance = estimator_covariance(lik, params, forms, np.eye(len(forms)), cov_kind)
    return Uncertainty(covariance, cov_kind)
