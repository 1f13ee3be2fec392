"""Spatial two-stage least squares, GM and GS2SLS (Kelejian and Prucha 1998, 1999, 2010).

The instruments are spatial lags of the exogenous variables, or Lee's (2003) best ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import linalg

from .._memory import check_memory
from .._messages import Note
from .._typing import Array
from ..covariances._base import Covariance, Errors, EstimatorTraits, Uncertainty
from ..covariances._kinds import (
    EQUAL_VARIANCES,
    choose_covariance,
)
from ..covariances._options import Options
from ..exceptions import IdentificationError, UnsupportedError
from ..likelihood._core import Likelihood
from ..likelihood._form import Form
from ..likelihood._problem import Problem
from ..linalg._row_sums import common_row_sum
from ..linalg._small import basis, inverse, least_squares, residualize, whitener
from ..linalg._threads import one_thread
from ..sample._design import columns_named
from ._error_moments import error_moments, solve_error_moments
from ._estimate import Estimate, require_free_errors, with_variance
from ._linear import linear_forms, linear_uncertainty, regressors_with_lags
from ._moments import (
    admissibility_notes,
    estimator_covariance,
    evaluate_moments,
)

W_LAGS = 2
_MOST_LAGS = 10
"""Higher powers of W add almost nothing but rounding errors and the bias of many instruments."""
_LINEAR = EstimatorTraits(
    "fit_2sls", EQUAL_VARIANCES, Errors.CORRELATED, uses_moments=True, is_linear=True
)
# The quadratic moments for rho have mean zero only if the innovations are uncorrelated.
_WITH_RHO = EstimatorTraits(
    "fit_2sls with a spatial error term", EQUAL_VARIANCES, Errors.INDEPENDENT, uses_moments=True
)


@dataclass(frozen=True, eq=False)
class Regression:
    """y on X and the spatial lags of y. Arrays are units x periods x columns."""

    lik: Likelihood
    regressors: Array
    exogenous: Array
    excluded: Array
    is_instrumented: bool

    def solve(self, rho: Array) -> tuple[Array, Array]:
        """2SLS on the filtered data.

        Returns the coefficients, and columns whose products with the filtered disturbances are
        the coefficients' errors.
        """
        error = self.lik.error.map(rho)
        span = basis(np.column_stack([_flat(error @ self.exogenous), _flat(self.excluded)]))
        projected = span @ (span.T @ _flat(error @ self.regressors))
        loadings = (projected @ inverse(projected.T @ projected)).reshape(self.regressors.shape)
        return least_squares(projected, (error @ self.lik.y).ravel()), loadings

    def disturbances(self, coefficients: Array) -> Array:
        return self.lik.y - self.regressors @ coefficients

    def params(self, coefficients: Array, rho: Array) -> Array:
        return with_variance(self.lik, np.append(coefficients, rho), lost=len(coefficients))


def instrumenting(
    problem: Problem, endogenous: Any, instruments: Array | None
) -> tuple[list[int], Array | None]:
    """The endogenous columns, and the user's instruments as the likelihood holds its data.

    The Durbin term of an endogenous column is endogenous too, and gets the instruments' lags.
    """
    sample = problem.sample
    named = []
    if endogenous is not None:
        named = columns_named(endogenous, sample.names, sample.terms, "endogenous")
    followers = [sample.own_columns + k for k, j in enumerate(sample.lagged) if j in named]
    if instruments is not None:
        lagged = tuple(range(instruments.shape[1])) if followers else ()
        instruments = problem.to_likelihood(sample.with_lags(instruments, lagged))
    return sorted({*named, *followers}), instruments


@one_thread()
def fit_2sls(
    lik: Likelihood,
    cov_type: Any = None,
    endogenous: Sequence[int] = (),
    instruments: Array | None = None,
    options: Options | None = None,
    w_lags: int | str = W_LAGS,
) -> Estimate:
    """`endogenous` are columns of X, and `instruments` (units x periods x q) are excluded."""
    check_options(lik, endogenous, instruments, w_lags)
    cov_kind = choose_covariance(cov_type, _WITH_RHO if lik.error.count else _LINEAR, lik, options)
    is_best = w_lags == "best" and lik.lag.count > 0
    if is_best and (endogenous or instruments is not None):
        raise UnsupportedError(
            "w_lags='best' needs the mean of W y, which the model gives only if every regressor is "
            "exogenous. With endogenous= or instruments= use a number, such as w_lags=2."
        )

    order = W_LAGS if w_lags == "best" else int(w_lags)
    regression, strength = instrumented(lik, endogenous, instruments, order)
    if is_best:
        regression = _with_best_instruments(regression)
    if lik.error.count:
        params, forms, influence = _with_spatial_errors(regression, cov_kind)
        found = Uncertainty(estimator_covariance(lik, params, forms, influence, cov_kind), cov_kind)
        title = "GS2SLS" if regression.is_instrumented else "Kelejian-Prucha GM"
    else:
        coefficients, loadings = regression.solve(np.zeros(0))
        params = regression.params(coefficients, np.zeros(0))
        found = linear_uncertainty(lik, params, loadings, cov_kind, options)
        title = "Spatial 2SLS" if lik.lag.count else "2SLS"
    if is_best:
        title += ", best instruments"
    elif lik.lag.count and order != W_LAGS:
        title += f", instruments up to W^{order} X"

    notes = admissibility_notes(lik, params) + weakness_notes(strength)
    return Estimate(
        "2sls",
        title,
        params,
        found.covariance,
        found.kind,
        notes=(*notes, *found.notes),
        no_se=found.no_se,
        df=found.df,
    )


def instrumented(
    lik: Likelihood, endogenous: Sequence[int], instruments: Array | None, order: int
) -> tuple[Regression, float]:
    """The regression with its instruments, and the smallest first-stage F statistic."""
    troubled = [*endogenous, *range(lik.at.lag.start, lik.at.lag.stop)]
    exogenous = np.delete(lik.x, list(endogenous), axis=2)
    excluded = lik.without_effects(_excluded(lik, exogenous, instruments, order))
    exogenous = lik.without_effects(exogenous)
    regressors = regressors_with_lags(lik)
    columns = map(_flat, (exogenous, excluded, regressors[:, :, troubled]))
    strength = _first_stage_strength(lik.size, *columns)
    return Regression(lik, regressors, exogenous, excluded, bool(troubled)), strength


def check_options(
    lik: Likelihood, endogenous: Sequence[int], instruments: Array | None, w_lags: Any
) -> None:
    require_free_errors(lik, "fit_2sls")
    _check_w_lags(w_lags)
    if not (lik.lag.is_autoregressive and lik.error.is_autoregressive) or lik.error.count > 1:
        raise UnsupportedError(
            "fit_2sls covers autoregressive models with at most one error matrix. For "
            "moving-average, exponential or higher-order errors use fit_gmm() or fit()."
        )
    if instruments is not None and not (endogenous or lik.lag.count):
        raise ValueError("Nothing needs instruments here. Name the endogenous terms as well.")


def weakness_notes(strength: float) -> list[Note]:
    text = f"The instruments are weak (first-stage F = {strength:.1f}): distrust the tests."
    return [Note(text)] if strength < 10 else []


def _check_w_lags(w_lags: Any) -> None:
    is_number = isinstance(w_lags, Integral) and not isinstance(w_lags, bool)
    if not (
        1 <= w_lags <= _MOST_LAGS if is_number else isinstance(w_lags, str) and w_lags == "best"
    ):
        raise ValueError(
            f"w_lags must be a whole number from 1 to {_MOST_LAGS}, or 'best', which stands for "
            f"all orders at once; not {w_lags!r}."
        )


def _with_best_instruments(regression: Regression) -> Regression:
    """Instrument each W y by its mean W S^-1 X beta, at this regression's estimates."""
    lik = regression.lik
    no_rho = np.zeros(lik.error.count)
    first = regression.params(regression.solve(no_rho)[0], no_rho)
    if not lik.admits_spatial(first):
        found = ", ".join(f"{value:.4g}" for value in first[lik.at.lag])
        raise IdentificationError(
            f"w_lags='best' starts from 2SLS, whose lambda ({found}) lies outside the admissible "
            "interval, where W y has no mean. The instruments may be weak: use fit() or "
            f"fit_robust().{lik.range_caveat}"
        )
    means = [item @ lik.trend(first) for item in lik.lag.generators(first[lik.at.lag])]
    # Among the exogenous columns they pass through R like X, which makes them best under rho too.
    exogenous = np.dstack([lik.x, *means])
    return replace(regression, exogenous=exogenous, excluded=exogenous[:, :, :0])


def _with_spatial_errors(
    regression: Regression, cov_kind: Covariance
) -> tuple[Array, list[Form], Array]:
    """The estimates, and the forms and coefficients that make up their error."""
    lik = regression.lik
    robust = cov_kind.assumes > Errors.IDENTICAL
    moments, root = error_moments(lik, robust)
    coefficients, first_loadings = regression.solve(np.zeros(1))
    rho = solve_error_moments(lik, regression.disturbances(coefficients), moments, root)
    coefficients, loadings = regression.solve(rho)
    params = regression.params(coefficients, rho)
    if robust:  # rho once more, from the better residuals and with the efficient weighting
        first_moments = _inheriting(regression, params, moments, loadings)[0]
        root = whitener(cov_kind.of_moments(lik, params, first_moments), 1e-9)
        rho = solve_error_moments(lik, regression.disturbances(coefficients), moments, root)
        params = regression.params(coefficients, rho)
        loadings = regression.solve(rho)[1]
        moments, slopes = _inheriting(regression, params, moments, loadings)
        root = whitener(cov_kind.of_moments(lik, params, moments), 1e-9)
    else:
        first_loadings = lik.error.inverse(rho).T @ first_loadings
        moments, slopes = _inheriting(regression, params, moments, first_loadings)
    weighted = root @ (root.T @ slopes)
    influence = linalg.block_diag(np.eye(len(coefficients)), -weighted / (weighted @ slopes))
    return params, linear_forms(lik, params, loadings) + moments, influence


def _inheriting(
    regression: Regression, params: Array, moments: list[Form], loadings: Array
) -> tuple[list[Form], Array]:
    """The moments with the error of the coefficients behind their residuals; slopes by rho."""
    lik = regression.lik
    slopes = evaluate_moments(lik, params, moments)[1]
    by_rho = slopes[:, lik.at.error.start]
    if not regression.is_instrumented:  # the other slopes then have mean zero
        return moments, by_rho
    inherited = lik.scale(params) * loadings @ slopes[:, : lik.at.error.start].T
    forms = [replace(form, linear=inherited[:, :, j]) for j, form in enumerate(moments)]
    return forms, by_rho


def _flat(array: Array) -> Array:
    return array.reshape(array.shape[0] * array.shape[1], array.shape[2])


def _excluded(lik: Likelihood, exogenous: Array, instruments: Array | None, order: int) -> Array:
    """The user's instruments, and `order` rounds of spatial lags of everything exogenous."""
    given = np.zeros((*lik.y.shape, 0)) if instruments is None else instruments
    block = np.concatenate([exogenous, given], axis=2)
    sums = [common_row_sum(item.matrix, skip_islands=True) for item in lik.lag.operators]
    if None not in sums:
        block = block[:, :, lik.varies(block)]  # its lag would only mark islands
    weights = lik.lag.generators(np.zeros(lik.lag.count))
    # Every product of up to `order` of the W's gives a block, and a few copies of them are made.
    needed = 4.0 * block.nbytes * sum(len(weights) ** k for k in range(1, order + 1))
    check_memory(needed, f"fit_2sls with w_lags={order}", "Use fewer lags, or fit().")
    lags: list[Array] = []
    latest = [block]
    for _ in range(order):
        latest = [item @ lagged for item in weights for lagged in latest]
        lags += latest
    if lags and not set(lik.error.operators) <= set(lik.lag.operators):
        lags += [lik.error.generators(np.zeros(1))[0] @ part for part in [block, *lags]]
    return np.concatenate([given, *lags], axis=2)


def _first_stage_strength(size: int, exogenous: Array, excluded: Array, troubled: Array) -> float:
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
    if span.shape[1] >= size:
        raise IdentificationError(
            "fit_2sls has as many instruments as observations. Use a smaller w_lags, or fit()."
        )
    before = (residualize(exogenous, troubled) ** 2).sum(axis=0)
    after = (residualize(span, troubled) ** 2).sum(axis=0)
    if np.any(after < 1e-16 * before):
        raise IdentificationError(
            "The instruments reproduce an endogenous term exactly, so they are endogenous too. "
            "Leave the outcome and the endogenous terms out of instruments."
        )
    return float(np.min((before - after) / gained / after) * (size - span.shape[1]))
