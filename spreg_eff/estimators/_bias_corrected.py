"""Gaussian ML less its second-order bias, directly or by indirect inference."""

from dataclasses import replace

import numpy as np

from .._messages import Note
from .._typing import Array
from ..exceptions import BoundaryWarning, ConvergenceWarning, UnsupportedError
from ..likelihood._bias import second_order_bias
from ..likelihood._core import Likelihood
from ..likelihood._forms import Moments
from ..likelihood._information import residual_cumulants
from ._estimate import Estimate, choose_cov_type, require_free_errors
from ._gaussian import concentrate
from ._ml import find_peaks, ml_covariance
from ._search import Peak


def fit_bias_corrected(lik: Likelihood, cov_type: str | None) -> Estimate:
    peak, moments, cov_type = _start(lik, cov_type, "fit_bias_corrected")
    params, notes = _kept_inside(
        peak, peak.params - second_order_bias(peak.lik, peak.params, moments)
    )
    return _finish(lik, params, cov_type, "bias_corrected", "Bias-corrected ML", notes)


def fit_indirect_ml(lik: Likelihood, cov_type: str | None) -> Estimate:
    """Solve lambda + bias(lambda) = the ML estimate (Kyriacou, Phillips and Rossi 2017, 4.1)."""
    peak, moments, cov_type = _start(lik, cov_type, "fit_indirect")
    spatial, params = lik.at.spatial, peak.params
    if not len(params[spatial]):
        raise UnsupportedError("fit_indirect needs a spatial parameter. Use fit().")
    tolerance = 1e-5 * np.sqrt(peak.variances[spatial])
    # The bias is of order 1/n, so this iteration contracts quickly.
    for _ in range(200):
        previous, target = params, peak.params.copy()
        target[spatial] -= second_order_bias(peak.lik, params, moments)[spatial]
        params, notes = _kept_inside(peak, target)
        params = concentrate(lik, params)
        if converged := bool(np.all(np.abs(params - previous)[spatial] <= tolerance)):
            break
    else:
        text = "The binding function of ML could not be inverted; use fit_bias_corrected()."
        notes = [Note(text, ConvergenceWarning)]
    estimate = _finish(lik, params, cov_type, "indirect", "Indirect inference from ML", notes)
    details = {"base": "ml", "observed": float(peak.params[spatial][0]), "moments": moments.own}
    no_se = tuple(range(lik.count)) if notes else ()
    return replace(estimate, converged=converged, details=details, no_se=no_se)


def ml_binding(lik: Likelihood, value: float, moments: Moments) -> float:
    """The approximate mean of the ML estimate of the only spatial parameter."""
    params = np.ones(lik.count)
    params[lik.at.spatial] = value
    return value + float(
        second_order_bias(lik, concentrate(lik, params), moments)[lik.at.spatial][0]
    )


def _start(lik: Likelihood, cov_type: str | None, name: str) -> tuple[Peak, Moments, str]:
    require_free_errors(lik, name)
    remedy = "It corrects ML, which needs identically distributed errors."
    cov_type = choose_cov_type(cov_type, ("qml", "nonrobust"), name, remedy)
    peak = find_peaks(lik)[0]
    if peak.at_bound.any() or peak.is_spurious or not peak.converged:
        raise UnsupportedError(
            f"{name} expands around an interior maximum, and the Gaussian fit has none. See "
            "fit().summary(), and check W and the model."
        )
    return peak, residual_cumulants(lik, peak.params), cov_type


def _kept_inside(peak: Peak, params: Array) -> tuple[Array, list[Note]]:
    notes = []
    while not peak.lik.admits(params):
        params = (params + peak.params) / 2
        text = "The correction left the admissible range and was shortened; prefer fit()."
        notes = [Note(text, BoundaryWarning)]
    return params, notes


def _finish(
    lik: Likelihood, params: Array, cov_type: str, method: str, title: str, notes: list[Note]
) -> Estimate:
    lik = lik.accurate_at(params)
    covariance = ml_covariance(lik, params, cov_type, np.eye(lik.count))
    return Estimate(method, title, params, covariance, cov_type, notes=tuple(notes), lik=lik)
