"""Tests of a fit by instruments. Each is a score test, under the fit's own covariance."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._messages import listing
from .._test_result import TestResult, chi2_test
from .._typing import Array
from ..covariances._base import Covariance, Errors
from ..covariances._kinds import EQUAL_VARIANCES, HETEROSKEDASTIC
from ..covariances._options import Options
from ..exceptions import IdentificationError
from ..filters import Autoregressive
from ..filters._transformed import Rescaled
from ..likelihood._form import Form
from ..likelihood._geometry import measure
from ..linalg._small import basis, full_basis, residualize, whitener
from ..linalg._threads import one_thread
from ._instruments import Regression
from ._moments import evaluate_moments


@one_thread()
def instrument_tests(
    regression: Regression,
    rho: Array,
    endogenous: Sequence[int],
    cov_kind: Covariance,
    options: Options,
) -> dict[str, TestResult]:
    """Those that the design supports."""
    calls = {}
    if regression.is_instrumented:
        calls["overidentification"] = partial(_sargan, regression, rho)
    if endogenous:
        calls["endogeneity"] = partial(_durbin, regression, rho, endogenous)
    calls["anselin_kelejian"] = partial(_anselin_kelejian, regression)
    tests = {}
    for name, call in calls.items():
        with suppress(IdentificationError):
            tests[name] = call(cov_kind, options)
    return tests


def _score_statistic(
    regression: Regression, rho: Array, directions: Array, cov_kind: Covariance, options: Options
) -> float:
    """That the errors are orthogonal to directions which the regressors are orthogonal to."""
    lik = regression.lik
    count = directions.shape[1]
    if not count:
        raise IdentificationError("There is nothing to test.")
    coefficients = regression.solve(rho)[0]
    # Sargan and Durbin divide sigma2 by n. Beside rho that rejects too often, so count the losses.
    lost = len(coefficients) + 1 if len(rho) else 0
    params = regression.params(coefficients, rho, lost)
    sums = lik.standardized(params) @ directions
    variance, df = cov_kind.of_sums(lik, params, directions.reshape(*lik.y.shape, -1), options)
    root = whitener(variance)
    if root.shape[1] < count or (df is not None and df <= count):
        raise IdentificationError("There are too few clusters or periods for so many restrictions.")
    return float(np.sum((sums @ root) ** 2))


def _sargan(
    regression: Regression, rho: Array, cov_kind: Covariance, options: Options
) -> TestResult:
    span, regressors = regression.filtered(rho)
    fitted = full_basis(span.T @ regressors)
    spare = np.linalg.svd(fitted)[0][:, fitted.shape[1] :]
    statistic = _score_statistic(regression, rho, span @ spare, cov_kind, options)
    method = "Sargan's test" if cov_kind.assumes <= Errors.IDENTICAL else "Sargan's test, robust"
    null = "the instruments are uncorrelated with the errors"
    return chi2_test(statistic, spare.shape[1], method, null)


def _durbin(
    regression: Regression,
    rho: Array,
    endogenous: Sequence[int],
    cov_kind: Covariance,
    options: Options,
) -> TestResult:
    """In the fit that takes them for exogenous, whether their first-stage residuals add to it."""
    span, regressors = regression.filtered(rho)
    suspects = regressors[:, list(endogenous)]
    excluded = np.dstack(
        [regression.excluded, suspects.reshape(*regression.lik.y.shape, len(endogenous))]
    )
    under_null = replace(regression, excluded=excluded)
    wider = under_null.filtered(rho)[0]
    directions = basis(residualize(wider @ (wider.T @ regressors), residualize(span, suspects)))
    statistic = _score_statistic(under_null, rho, directions, cov_kind, options)
    method = "Durbin-Wu-Hausman test" + ", robust" * (cov_kind.assumes > Errors.IDENTICAL)
    names = listing(regression.lik.names[j] for j in endogenous)
    return chi2_test(statistic, directions.shape[1], method, f"{names} can be taken as exogenous")


def _anselin_kelejian(regression: Regression, cov_kind: Covariance, options: Options) -> TestResult:
    """Moran's test of the residuals, with the error that they inherit from the coefficients."""
    lik = regression.lik
    effects = lik.effects
    sample = options.problem.sample
    if (
        lik.error.count
        or lik.operator is None
        or len(sample.w) > 1
        or sample.effects.needs_projection
    ):
        raise IdentificationError("It needs one W, and no rho or absorbed effects.")
    no_rho = np.zeros(0)
    coefficients, loadings = regression.solve(no_rho)
    params = regression.params(coefficients, no_rho, lost=0)
    among = effects.on_contrasts(Rescaled.of(Autoregressive([lik.operator]), effects.root_weights))
    form = Form(map=among.generators(np.zeros(1))[0])
    # Time effects leave W a trace.
    form = replace(form, diagonal=-measure(lik, [form]).sums[1, 0] / lik.y.size)
    values, slopes = evaluate_moments(lik, params, [form])
    form = replace(form, linear=lik.scale(params) * loadings @ slopes[0])
    is_robust = cov_kind.assumes > Errors.IDENTICAL and effects.keeps_errors_independent
    variance = (HETEROSKEDASTIC if is_robust else EQUAL_VARIANCES).of_moments(lik, params, [form])
    note = ""
    if cov_kind.assumes > (Errors.INDEPENDENT if is_robust else Errors.IDENTICAL):
        note = "Unlike the fit's covariance, it takes the errors to be independent under the null."
    method = "Anselin-Kelejian test" + ", robust" * is_robust
    null = "the errors are not spatially correlated"
    return chi2_test(values[0] ** 2 / variance[0, 0], 1, method, null, note)
