"""Tests for omitted spatial dependence."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from .._messages import announce
from .._test_result import TestResult, chi2_test, normal_test
from .._typing import Array
from ..estimators._ml import find_peaks
from ..estimators._search import Peak
from ..estimators._series_score import is_discrete
from ..exceptions import UnsupportedError, WeightsError
from ..filters import Autoregressive
from ..likelihood._core import Likelihood
from ..likelihood._geometry import Moments, covariance, measure
from ..likelihood._problem import Problem
from ..likelihood._restriction import Restriction
from ..linalg._row_sums import common_row_sum
from ..linalg._small import added_to, least_squares, residualize, spread_out, whitener
from ..sample._recipe import Recipe
from ._adaptive_lm import adaptive_lm_test
from ._moran import Moran
from ._rounding import check_rounding

_NULL = "no spatial dependence"
Tests = dict[str, TestResult | None]


def spatial_tests(problem: Problem, fit: Peak, terms: int | str) -> pd.DataFrame:
    """The tests that suit the model. Those that the design cannot support are left out."""
    lik = fit.lik
    sample = problem.sample
    if not sample.w:
        raise WeightsError("test_spatial needs weights. Build the model with w=.")
    if not lik.is_normal:
        raise UnsupportedError(
            "test_spatial applies to the Gaussian fit. Build the model without dist."
        )
    if (
        len(sample.w) > 1
        or len(sample.m) > 1
        or {problem.lag_filter, problem.error_filter} - {None, Autoregressive}
    ):
        raise UnsupportedError(
            "test_spatial covers Linear, SLX, SAR, SDM, SEM, SDEM and their panels, with one W. "
            "Here compare nested models with lr_test."
        )
    if fit.at_bound[lik.at.spatial].any() or not fit.converged:
        raise UnsupportedError(
            "test_spatial needs an interior maximum, and this fit has none. See its summary()."
        )
    if sample.dynamics is not None:
        raise UnsupportedError(
            "test_spatial does not cover dynamic panels. Test lambda and eta with wald_test, and "
            "the residuals with test_cross_dependence()."
        )
    widened = replace(problem, lag_filter=Autoregressive, error_filter=Autoregressive)
    announce(check_rounding(widened))
    wide = widened.lik
    is_projected = sample.effects.needs_projection
    has_effects = sample.effects.is_estimated or is_projected
    if has_effects:
        tests = _with_effects(wide, fit, _omitted_durbin_terms(problem))
    else:
        tests = _without_effects(wide, fit, terms, _omitted_durbin_terms(problem))
    if lik.lag.count and not lik.error.count and sample.lagged and not is_projected:
        tests["common_factor"] = _common_factor(problem, fit)
    if not any(tests.values()):
        raise UnsupportedError(
            "No further spatial term can be tested here: the model has both already, or has no "
            "regressor to tell them apart. Test its own terms with lr_test or saddlepoint_test."
        )
    return as_table(tests)


def as_table(tests: Tests) -> pd.DataFrame:
    rows = {name: (test.statistic, test.df, test.pvalue) for name, test in tests.items() if test}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "df", "pvalue"])


def _without_effects(wide: Likelihood, fit: Peak, terms: int | str, durbin_terms: Array) -> Tests:
    lik = fit.lik
    if lik.lag.count or lik.error.count:
        return _remaining(wide, fit)
    residuals = lik.innovations(fit.params).ravel()
    moran = Moran(wide, residuals)
    tests: Tests = {"moran": normal_test(moran.deviate, "two-sided", "Moran's I", _NULL)}
    plain, of_durbin_terms = _without_spatial_terms(wide, durbin_terms)
    tests |= plain
    if not is_discrete(residuals):
        tests["adaptive_lm"] = adaptive_lm_test(residuals, moran.w, terms, "bounded")
    tests |= of_durbin_terms
    with suppress(UnsupportedError):
        tests["moran_i"] = moran.test()
    return tests


def _with_effects(wide: Likelihood, fit: Peak, durbin_terms: Array) -> Tests:
    remaining = {f"remaining_{name}": test for name, test in _remaining(wide, fit).items()}
    plain, of_durbin_terms = _without_spatial_terms(wide, durbin_terms)
    return plain | remaining | of_durbin_terms


def partialled(
    score: Array, information: Array, tested: list[int], ignored: list[int]
) -> tuple[Array, Array]:
    """The tested scores and their variance, given each parameter that is not ignored."""
    others = np.setdiff1d(np.arange(len(score)), tested + ignored)
    root = whitener(information[np.ix_(others, others)], 1e-14)
    link = information[tested][:, others] @ root
    adjusted = score[tested] - link @ (score[others] @ root)
    return adjusted, information[tested][:, tested] - link @ link.T


def _score_and_information(wide: Likelihood, params: Array) -> tuple[Array, Array]:
    """With lambda's score freed of the slopes', which changes no test.

    Done afterwards, in the information, it would leave the rounding of W X beta's square. That can
    pass for what tells a lag from an error term.
    """
    at = wide.at
    score = wide.score(params).copy()
    forms = wide.score_forms(params)
    lag = forms[at.lag.start]
    columns = [form.linear.ravel() for form in forms[at.beta] if form.linear is not None]
    if columns and lag.linear is not None:
        x = np.stack(columns, axis=1)
        shares = least_squares(x, lag.linear.ravel())
        rest = lag.linear - (x @ shares).reshape(lag.linear.shape)
        forms[at.lag.start] = replace(lag, linear=rest)
        score[at.lag] -= score[at.beta] @ shares
    return score, covariance(measure(wide, forms), Moments.of_cumulants())


def _score_test(
    score: Array, information: Array, tested: list[int], ignored: list[int]
) -> TestResult | None:
    """Rao's test."""
    adjusted, variance = partialled(score, information, tested, ignored)
    if np.any(np.diagonal(variance) < 1e-10 * np.diagonal(information)[tested]):
        return None
    statistic = float(adjusted @ np.linalg.solve(variance, adjusted))
    return chi2_test(statistic, len(tested), "LM test", _NULL)


def _without_spatial_terms(wide: Likelihood, durbin_terms: Array) -> tuple[Tests, Tests]:
    """Anselin, Bera, Florax and Yoon's (1996) tests, and those for omitted Durbin terms.

    For panels see Debarsy and Ertur (2010).
    """
    params = find_peaks(wide, Restriction.none(wide.count).holding(wide.at.spatial, 0.0))[0].params
    score, information = _score_and_information(wide, params)
    lag = [wide.at.lag.start]
    error = [wide.at.error.start]
    tests = {
        "lm_error": _score_test(score, information, error, lag),
        "lm_lag": _score_test(score, information, lag, error),
        "robust_lm_error": _score_test(score, information, error, []),
    }
    if tests["robust_lm_error"] is not None:  # else nothing tells a lag from an error term
        tests["robust_lm_lag"] = _score_test(score, information, lag, [])
        tests["lm_sarma"] = _score_test(score, information, lag + error, [])
    if not durbin_terms.size or tests["lm_lag"] is None:
        return tests, {}
    of_lag, variance = partialled(score, information, lag, error)
    return tests, _koley_bera(wide, params, durbin_terms, of_lag.item(), variance.item())


def _omitted_durbin_terms(problem: Problem) -> Array:
    """The span of those of ``durbin=True``, spread out before the effects were removed."""
    sample = problem.sample
    sources = sample.sources.x
    varying = np.flatnonzero(np.ptp(sources, axis=0) > 0)
    if sample.lagged or sample.effects.needs_projection or not len(varying):
        return np.zeros((0, 0))
    recipe = Recipe.of([], varying)
    if sample.regimes is not None:
        recipe = recipe.by_regime(len(sample.regimes.levels))
    lags = spread_out(sample.make(recipe, sources)) / np.sqrt(np.mean(sample.root_weights**2))
    return problem.to_likelihood(lags).reshape(-1, lags.shape[1])


def _koley_bera(
    wide: Likelihood, params: Array, lags: Array, of_lag: float, variance: float
) -> Tests:
    """Koley and Bera (2024), from the score of lambda and its variance."""
    w = wide.lag.generators(np.zeros(1))[0]
    # The lag of a period dummy is that dummy again, and adds no test.
    directions = added_to(wide.x.reshape(wide.y.size, -1), lags)
    if not (count := directions.shape[1]):
        return {}
    of_lags = wide.standardized(params) @ directions
    link = (w @ wide.trend(params)).ravel() @ directions / wide.scale(params)
    given_lags = (of_lag - link @ of_lags) ** 2 / (variance - link @ link)
    joint = of_lags @ of_lags + given_lags
    found = {
        "lm_wx": (of_lags @ of_lags, count),
        "robust_lm_wx": (joint - of_lag**2 / variance, count),
        "robust_lm_lag_given_wx": (given_lags, 1),
        "lm_durbin": (joint, count + 1),
    }
    return {name: chi2_test(*pair, "LM test", _NULL) for name, pair in found.items()}


def _remaining(wide: Likelihood, fit: Peak) -> Tests:
    """The LM test for the spatial term that a model with the other lacks (Anselin 1988)."""
    lik = fit.lik
    if lik.lag.count == lik.error.count:
        return {}
    wide = replace(wide, lag=lik.lag) if lik.lag.count else replace(wide, error=lik.error)
    position = wide.at.error.start if lik.lag.count else wide.at.lag.start
    params = np.insert(fit.params, position, 0.0)
    test = _score_test(*_score_and_information(wide, params), [position], [])
    return {"lm_error" if lik.lag.count else "lm_lag": test}


def _common_factor(problem: Problem, fit: Peak) -> TestResult | None:
    """The likelihood ratio of SDM against SEM (Burridge 1981), if SEM is nested in it."""
    sample = problem.sample
    lik = fit.lik
    own = lik.x[:, :, : sample.own_columns]
    lagged = (lik.lag.generators(np.zeros(1))[0] @ own).reshape(lik.y.size, -1)
    left = np.abs(residualize(lik.x.reshape(lik.y.size, -1), lagged)) > 1e-7 * np.abs(lagged).max(
        axis=0
    )
    # Islands keep the lag of the intercept from being the intercept; by custom that is ignored.
    if common_row_sum(lik.lag.operators[0].matrix, skip_islands=True) is not None:
        left[:, np.ptp(sample.x[:, : sample.own_columns], axis=0) == 0] = False
    if left.any():
        return None
    sem = lik.fresh(
        x=own, lag=lik.error, error=lik.lag, regressor_names=sample.names[: sample.own_columns]
    )
    ratio = max(2 * (fit.value - find_peaks(sem)[0].value), 0.0)
    return chi2_test(
        ratio, len(sample.lagged), "Common factor test", "the Durbin terms are -lambda beta"
    )


def moran_test(problem: Problem, fit: Peak, method: str | None, alternative: str) -> TestResult:
    sample = problem.sample
    lik = fit.lik
    if not sample.w:
        raise WeightsError("test_moran needs weights. Build the model with w=.")
    is_plain = not (lik.lag.count or lik.error.count or sample.effects.needs_projection)
    if not (is_plain and lik.is_normal) or "time" in sample.effects.terms:
        raise UnsupportedError(
            "Moran's I has its known distribution for the least-squares residuals of Linear, SLX "
            "and their pooled or entity panels, without absorbed effects or gaps. Here use "
            "test_spatial()."
        )
    wide = replace(problem, lag_filter=Autoregressive).lik
    return Moran(wide, lik.innovations(fit.params).ravel()).test(method, alternative)
