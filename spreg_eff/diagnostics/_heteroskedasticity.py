"""Tests that the innovations have one variance, against the regressors, the entity or W."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from .._test_result import TestResult, chi2_test
from .._typing import Array
from ..exceptions import UnsupportedError
from ..group_effects._dummies import DummyEffects
from ..linalg._contrasts import Contrasts
from ..linalg._small import basis
from ._residuals import ProjectedResiduals, Residuals

_NULL = "the variance is constant"
# Squares are so skewed that their mean over fewer rows is far from normal, and a dummy for a
# small group also shrinks that group's residuals.
_FEWEST_ROWS = 30
# Each further column costs time and power, and by then the rest are dummies as a rule.
_MOST_COLUMNS = 20
# Relative to the squares' own size, a variance below this is rounding.
_NO_VARIANCE = 1e-10


def heteroskedasticity_test(residuals: Residuals, variables: Array | None) -> TestResult:
    """What `test_heteroskedasticity` returns."""
    if variables is not None:
        return breusch_pagan(residuals, variables)
    if residuals.effects.is_estimated:
        return by_regressors_and_entity(residuals)
    test = breusch_pagan(residuals, residuals.sample.x)
    if uses_every_regressor(residuals, suitable_regressors(residuals)):
        return test
    note = (
        "This uses every regressor, and rejects too often if some are endogenous or are dummies "
        "for small groups. The summary leaves those out; here choose others with exog_het."
    )
    return replace(test, note=note)


def _has_enough_rows(counts: Array, size: int) -> Array:
    return counts >= min(_FEWEST_ROWS, size / 4)


def suitable_regressors(residuals: Residuals) -> Array:
    """The regressors against which the test holds its size."""
    x = residuals.sample.x
    telling = np.minimum(np.count_nonzero(x, axis=0), np.count_nonzero(x != 1, axis=0))
    usable = np.flatnonzero(residuals.exogenous() & _has_enough_rows(telling, len(x)))
    return x[:, usable[np.argsort(-telling[usable], kind="stable")[:_MOST_COLUMNS]]]


def uses_every_regressor(residuals: Residuals, columns: Array) -> bool:
    return len(_varying(columns)) == len(_varying(residuals.sample.x))


def _varying(columns: Array) -> Array:
    return np.flatnonzero((columns != columns[0]).any(axis=0))


def breusch_pagan(residuals: Residuals, columns: Array) -> TestResult:
    """Koenker's (1981) studentised test, allowing for how effects correlate the squares."""
    columns = columns[:, _varying(columns)]
    span = basis(columns - columns.mean(axis=0))
    if isinstance(residuals, ProjectedResiduals):
        score, variance = _projected_score(residuals, span)
    else:
        squares = residuals.standardized**2
        squares /= squares.mean()
        score = (residuals.sample.to_rows(squares) - 1) @ span
        variance = _score_variance(residuals, span, float(squares.var()))
    values, vectors = np.linalg.eigh(variance)
    kept = values > _NO_VARIANCE
    if not kept.any():
        raise UnsupportedError(
            "test_heteroskedasticity needs squared residuals that vary, and a variable that varies "
            "with more than the fixed effects hide. Pass one as exog_het."
        )
    statistic = np.sum((score @ vectors[:, kept]) ** 2 / values[kept])
    return chi2_test(statistic, kept.sum(), "Breusch-Pagan test (studentised)", _NULL)


def _projected_score(residuals: ProjectedResiduals, span: Array) -> tuple[Array, Array]:
    """span' (squares less their means), and its covariance.

    Under normal errors that is 2 tr(Q Z Q Z) for the diagonal Z of each column. The residuals'
    own fourth moment takes the place of the 2.
    """
    root = residuals.root
    squares = residuals.rows**2
    shares = np.ones(len(squares)) if root is None else np.sum(root**2, axis=1)
    gaps = squares * (shares.sum() / squares.sum()) - shares
    span = span - shares @ span / shares.sum()
    spread = gaps @ gaps / (shares @ shares)
    if root is None or not span.size:
        return gaps @ span, spread * span.T @ span
    variance = np.zeros((span.shape[1],) * 2)
    for part in np.array_split(root, 1 + root.size * span.shape[1] // 4_000_000, axis=1):
        products = (part[:, :, None] * span[:, None]).reshape(len(span), -1)
        images = residuals.project(products).reshape(-1, span.shape[1]) if part.size else span[:0]
        variance += images.T @ images
    return gaps @ span, spread * variance


def _score_variance(residuals: Residuals, span: Array, variance: float) -> Array:
    """The covariance of span' squares, for squares with mean one and this variance.

    If P removes the effects and S holds its squared entries, the squared residuals of i.i.d.
    errors have the covariance 2 S + kurtosis S S. Its eigenvalues are one for differences between
    units, one for those between periods, and one for all the rest.
    """
    effects = residuals.effects
    identity = np.eye(span.shape[1])
    if not effects.is_estimated:
        return variance * identity
    of_s = np.outer(_eigenvalues(effects.over_units), _eigenvalues(effects.over_periods))
    counts = np.outer([1, effects.units - 1], [1, effects.periods - 1])
    variance *= of_s[0, 0] ** 2
    kurtosis = (variance * counts.sum() - 2 * np.sum(counts * of_s)) / np.sum(counts * of_s**2)
    of_squares = (2 * of_s + max(kurtosis, -2) * of_s**2) / of_s[0, 0] ** 2
    rest = of_squares[1, 1]
    grid = residuals.sample.to_grid(span)
    by_unit = grid.mean(axis=1)
    by_period = grid.mean(axis=0)
    return (
        rest * identity
        + (of_squares[1, 0] - rest) * effects.periods * by_unit.T @ by_unit
        + (of_squares[0, 1] - rest) * effects.units * by_period.T @ by_period
    )


def _eigenvalues(contrasts: Contrasts) -> Array:
    """Of S along one axis: that of the constant, and the mean of the others, from its trace."""
    shares = contrasts.shares()
    others = (shares @ shares - shares.mean()) / max(contrasts.size - 1, 1)
    return np.array([shares.mean(), others])


def by_entity(residuals: Residuals) -> TestResult:
    """Levene's (1960) analysis of variance, on changes within disjoint pairs of periods.

    The changes are free of entity effects and independent of each other, whatever the errors'
    law, and serial correlation hardly links them.
    """
    effects = residuals.effects
    values = residuals.standardized
    if isinstance(effects, DummyEffects) and (
        any(item.is_exhaustive for item in effects.absorbed)
        or not effects.coverage.has_outcome.all()
    ):
        raise UnsupportedError("Groups and gaps shrink some entities' residuals more than others.")
    if effects.periods >= 4:
        values = values[:, 1::2] - values[:, :-1:2]
    elif effects.periods == 1 or "entity" in effects.terms:
        raise UnsupportedError("So few periods cannot tell a noisy entity from a heavy tail.")
    is_seen = ~np.isnan(values)
    values = values[is_seen.any(axis=1)][:, is_seen.any(axis=0)]
    counts = np.sum(~np.isnan(values), axis=1)
    df = len(values) - 1
    df_within = counts.sum() - df - values.shape[1]
    if df < 1 + ("time" in effects.terms) or df_within < 1:
        raise UnsupportedError("There are too few entities to compare.")
    sizes = np.sqrt(np.abs(values))  # nearly symmetric, as the F distribution asks
    sizes -= np.nanmean(sizes, axis=0)
    means = np.nanmean(sizes, axis=1)
    within = np.nansum((sizes - means[:, None]) ** 2) / df_within
    if within <= _NO_VARIANCE * np.nanmean(np.abs(values)):
        raise UnsupportedError("The residuals do not vary in size within an entity.")
    statistic = float(counts @ means**2 / within)
    pvalue = float(special.fdtrc(df, df_within, statistic / df))
    return TestResult(statistic, pvalue, df, "Levene test across entities", _NULL)


def by_regressors_and_entity(residuals: Residuals) -> TestResult:
    """The stronger of the two tests, with Sidak's allowance for having run both."""
    parts = {}
    with suppress(UnsupportedError):
        parts["the regressors"] = breusch_pagan(residuals, suitable_regressors(residuals))
    with suppress(UnsupportedError):
        parts["the entity"] = by_entity(residuals)
    if not parts:
        raise UnsupportedError(
            "test_heteroskedasticity has no regressor to use here, and too few periods or entities "
            "to compare the entities' variances. Pass a variable as exog_het."
        )
    stronger = min(parts.values(), key=lambda test: test.pvalue)
    if len(parts) == 1:
        return replace(stronger, note=f"Here the variance is tested against {min(parts)} only.")
    each = " and ".join(f"{test.pvalue:.3f} against {name}" for name, test in parts.items())
    note = f"Alone, the p-values are {each}. This is the stronger test, allowing for two."
    return replace(stronger, pvalue=stronger.pvalue * (2 - stronger.pvalue), note=note)


def by_neighbours(residuals: Residuals) -> TestResult:
    """Against the number of neighbours: the heteroskedasticity that biases lambda and rho most."""
    sample = residuals.sample
    lik = residuals.problem.lik
    if not lik.lag.count + lik.error.count:
        raise UnsupportedError("The model has no spatial parameter.")
    weights = sample.w if lik.lag.count else sample.m or sample.w
    counts = np.sum([np.diff(matrix.indptr) for matrix in weights], axis=0)[sample.places[0]]
    if not _has_enough_rows(np.sum(counts != np.median(counts)), len(counts)):
        raise UnsupportedError("Nearly all units have the same number of neighbours.")
    return breusch_pagan(residuals, np.log1p(counts)[:, None])  # the log tames hubs
