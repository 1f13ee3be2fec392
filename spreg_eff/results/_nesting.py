"""The likelihood ratio of two fits, once it is clear that one is a special case of the other."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._test_result import TestResult
from .._typing import Array
from ..base._model import contents_of
from ..distributions import FittedDistribution, Normal, SinhArcsinh
from ..exceptions import UnsupportedError
from ..filters import Autoregressive
from ..likelihood._problem import Problem
from ..likelihood._restriction import Restriction
from ..linalg._small import residualize
from ..sample._sample import Sample
from ..weights._ids import locate
from ._estimates import Estimates, record_of


@dataclass(frozen=True, repr=False)
class RatioTest(TestResult):
    """A test that also unpacks as statsmodels' (statistic, pvalue, df)."""

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue, self.df))

    def __getitem__(self, position: Any) -> Any:
        return tuple(self)[position]

    def __len__(self) -> int:
        return 3


def same_sample(first: Estimates, second: Estimates) -> bool:
    """Whether two fits' likelihoods are densities of the same numbers, in whatever order."""
    # With the effects as parameters the likelihood is that of all the rows, not of what is left.
    kinds = {
        (counts.nobs, counts.effective_nobs, estimate.method == "unadjusted")
        for estimate, counts in map(record_of, (first, second))
    }
    if len(kinds) > 1 or first.model.endog is None or second.model.endog is None:
        return len(kinds) == 1 and first.model.endog_names == second.model.endog_names
    samples = [contents_of(fit.model).problem.sample.observed for fit in (first, second)]
    # As many effects can still be other effects, and leave other contrasts of the outcome.
    one, other = (np.sum(item.without_effects(item.y[:, None]) ** 2) for item in samples)
    are_same = np.array_equal(np.sort(samples[0].y), np.sort(samples[1].y))
    return are_same and bool(np.isclose(one, other, rtol=1e-7, atol=0))


def compare_lr_test(full: Estimates, restricted: Any) -> RatioTest:
    if not isinstance(restricted, Estimates):
        raise TypeError("restricted must be a fitted spreg_eff result. For OLS fit se.Linear.")
    for fit in (full, restricted):
        estimate = record_of(fit)[0]
        if estimate.method not in ("ml", "ols") or not estimate.converged:
            raise UnsupportedError(
                f"compare_lr_test needs two maxima of a likelihood, and '{estimate.title}' is "
                "none. Use wald_test on the larger model"
                + ("." if estimate.method == "adjusted" else ", or fit() for both.")
            )
    if not same_sample(full, restricted):
        raise UnsupportedError(
            "The two fits have other outcomes, rows or fixed effects, so their likelihoods cannot "
            "be compared. Fit both to the same rows, with the same effects."
        )
    df = _free_count(full) - _free_count(restricted)
    if df <= 0:
        raise UnsupportedError(
            "The restricted fit must have fewer parameters than this one. Swap the two, or if "
            "neither is a special case of the other, compare their aic."
        )
    notes = []
    if full.model.endog is None or restricted.model.endog is None:
        notes.append("Without the data it could not be checked that the models are nested.")
    elif fault := _why_not_nested(full, restricted):
        raise UnsupportedError(
            f"The restricted model cannot be shown to be a special case of this one: {fault}. "
            "Use lr_test on this fit, or compare their aic."
        )
    statistic = 2 * (full.llf - restricted.llf)
    if statistic < -1e-6 * (1 + abs(full.llf)):
        raise UnsupportedError(
            "The restricted fit has the higher likelihood, so this one is no maximum or does not "
            "hold it. Fit it again with start_params, or with logdet='lu'."
        )
    statistic = max(statistic, 0.0)
    pvalue = special.chdtrc(df, statistic)
    if "sigma2_entity" in set(full.param_names) - set(restricted.param_names):
        pvalue = (pvalue + (special.chdtrc(df - 1, statistic) if df > 1 else statistic == 0)) / 2
        notes.append("A variance of zero is on the boundary, so the p-value is a mixture's.")
    if any(
        lik and lik.approximation_error
        for lik in (record_of(fit)[0].lik for fit in (full, restricted))
    ):
        notes.append("A likelihood is approximate. Prefer lr_test, or fit with logdet='lu'.")
    if full.cov_type not in ("nonrobust", "oim"):
        notes.append(f"It assumes the fitted density, unlike the fit's {full.cov_type} errors.")
    null = "the restricted model holds"
    return RatioTest(
        statistic, float(pvalue), df, "Likelihood ratio test", null, note=" ".join(notes)
    )


def _restriction(fit: Estimates) -> Restriction:
    return record_of(fit)[0].restriction or Restriction.none(len(fit.param_names))


def _free_count(fit: Estimates) -> int:
    return len(_restriction(fit).free)


def _why_not_nested(full: Estimates, restricted: Estimates) -> str:
    large, small = (contents_of(fit.model).problem for fit in (full, restricted))
    rows = _matching_rows(large.sample, small.sample)
    if rows is None:
        return "its rows cannot be matched to these"
    return (
        _why_other_restrictions(full, restricted)
        or _why_other_errors(large, small, rows)
        or _why_other_terms(large, small, rows)
    )


def _why_other_restrictions(full: Estimates, restricted: Estimates) -> str:
    if not _restriction(full).count:
        return ""
    if full.param_names != restricted.param_names:
        return "this fit has restrictions of its own, and other parameters"
    more, fewer = (
        np.column_stack([item.matrix, item.values]).T
        for item in map(_restriction, (restricted, full))
    )
    return "" if _spans(more, fewer) else "it lacks the restrictions of this fit"


def _why_other_errors(large: Problem, small: Problem, rows: Array) -> str:
    holds_normal = isinstance(small.dist, Normal) and isinstance(large.dist, SinhArcsinh)
    shapes, own_shapes = ({shape.name for shape in item.dist.shapes} for item in (large, small))
    if not holds_normal and (small.dist.name != large.dist.name or own_shapes - shapes):
        return "its distribution is another, or lies on the boundary of this one"
    if shapes == own_shapes:  # any that are fixed must be so at the same values
        at = tuple(shape.start for shape in large.dist.shapes)
        one, other = (
            FittedDistribution(item.dist, 0.0, 1.0, at).ppf([0.1, 0.6, 0.99])
            for item in (large, small)
        )
        if not np.allclose(one, other):
            return "its distribution has another shape"
    ratios = large.sample.root_weights / small.sample.root_weights[rows]
    if np.ptp(ratios) > 1e-9 * ratios.max():
        of_car = ", as a row-standardised CAR's do at rho = 0" * large.lik.is_conditional
        return f"its variances differ{of_car}"
    effects = large.sample.effects
    own_effects = small.sample.effects
    # The two forms of random effects differ only under spatial errors.
    is_other_form = small.lik.error.count and own_effects.name != effects.name
    if own_effects.is_random and (is_other_form or not effects.is_random):
        return "its random effects are not in this one"
    return ""


def _matching_rows(large: Sample, small: Sample) -> Array | None:
    """For each row of the first sample, the same row of the second."""
    if np.array_equal(large.y, small.y, equal_nan=True):
        return np.arange(len(large.y))
    if large.index is None or small.index is None or len(large.y) != len(small.y):
        return None
    rows = locate(large.index, small.index)
    if not np.array_equal(large.y, small.y[rows], equal_nan=True):
        orders = [np.argsort(item.y, kind="stable") for item in (large, small)]
        rows[orders[0]] = orders[1]
    return rows


def _why_other_terms(large: Problem, small: Problem, rows: Array) -> str:
    probe = np.random.default_rng(0).standard_normal(len(rows))

    def lags(sample: Sample, matrices: Any, values: Array) -> Array:
        """Of columns in the first sample's order of the rows."""
        order = np.arange(len(rows)) if sample is large.sample else rows
        grid = sample.to_grid(values[np.argsort(order)])
        images = [(w @ grid.reshape(len(grid), -1)).reshape(grid.shape) for w in matrices]
        return np.column_stack([sample.to_rows(image)[order] for image in images])

    def holds(outer: tuple[Any, Any], inner: tuple[Any, Any]) -> bool:
        """Whether the large model's filter, of this kind on these weights, can be the small's."""
        if outer[0] is not inner[0]:
            return False
        return _spans(lags(large.sample, outer[1], probe), lags(small.sample, inner[1], probe))

    lag, small_lag = ((item.lag_filter, item.sample.w) for item in (large, small))
    error, small_error = (
        (item.error_filter, item.sample.m or item.sample.w) for item in (large, small)
    )
    needed = small.sample.x[rows]
    if small.lag_filter and not holds(lag, small_lag):
        return "its spatial lag is not in this one"
    if small.error_filter and not holds(error, small_error):
        # Spatial errors are a lag of y with Durbin terms that cancel it.
        effects = small.sample.effects
        has_all_lags = len(rows) == np.prod(effects.shape)
        is_absorbed = effects.needs_projection and effects.is_estimated
        is_plain = has_all_lags and not (small.lag_filter or effects.is_random or is_absorbed)
        if not (is_plain and small.error_filter is Autoregressive and holds(lag, small_error)):
            return "its spatial errors are not in this one"
        needed = np.column_stack([needed, lags(large.sample, large.sample.w, needed)])
    sample = large.sample
    if not _spans(sample.without_effects(sample.x), sample.without_effects(needed), needed):
        return "its regressors, or the lags of them that its errors imply, are not all in this one"
    return ""


def _spans(outer: Array, inner: Array, whole: Array | None = None) -> bool:
    lengths = np.linalg.norm(inner if whole is None else whole, axis=0)
    return bool(np.all(np.linalg.norm(residualize(outer, inner), axis=0) <= 1e-7 * lengths))
