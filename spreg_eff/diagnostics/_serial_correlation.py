"""Born and Breitung's (2016) test that a panel's innovations are uncorrelated over time."""

import numpy as np
import pandas as pd

from .._messages import listing
from .._reference import two_sided
from .._test_result import TestResult
from .._typing import Array
from ..exceptions import UnsupportedError
from ..linalg._contrasts import Contrasts
from ..linalg._small import basis, full_basis
from ._residuals import ProjectedResiduals, Residuals

# A shift of this many standard errors takes the size from 5% to 5.7%.
_HARMLESS_SHIFT = 0.25
# Months and years differ in length by less than this factor.
_UNEVEN = 1.5


def serial_correlation_test(residuals: Residuals) -> TestResult:
    """Each entity's sum of e_t e_t-1, less its null mean, over the spread of those sums."""
    _check_size(residuals)
    errors = np.nan_to_num(residuals.grid)
    notes = [_order_note(residuals.sample.period_ids)]
    if isinstance(residuals, ProjectedResiduals):
        sums = _projected_sums(residuals)
        inflation = 1.0
    else:
        slope = _null_slope(residuals.effects.over_periods)
        from_regressors = _regressors_share(residuals, slope)
        sums = _lagged_products(errors, slope) + from_regressors
        if from_regressors.any():
            notes.append(
                "The statistic allows for the correlation that fitting the regressors leaves."
            )
        # Time effects correlate the sums, which raises the variance of their total and lowers
        # their spread.
        units = residuals.effects.over_units
        inflation = units.shares() @ units.shares() / units.kept
    spread = np.linalg.norm(sums - sums.mean()) if len(sums) else 0.0
    if spread <= 1e-10 * np.vdot(errors, errors) / len(errors):  # nothing but rounding
        raise UnsupportedError(
            "test_serial_correlation needs residuals that differ between entities, and the "
            "regressors leave none. Fit a model with fewer terms."
        )
    statistic = float(sums.sum() / spread)
    student = statistic * np.sqrt(inflation - 1 / len(sums))  # from z to Student's t
    return TestResult(
        statistic,
        float(two_sided(student, len(sums) - 1)),
        1,
        "Born-Breitung test of serial correlation",
        "the innovations are uncorrelated over time",
        note=" ".join(filter(None, notes)),
    )


def _check_size(residuals: Residuals) -> None:
    effects = residuals.effects
    if effects.periods == 1:
        raise UnsupportedError(
            "test_serial_correlation needs a panel with several periods, and these data have one. "
            "For correlation between neighbours use test_spatial()."
        )
    if residuals.sample.dynamics is not None:
        raise UnsupportedError(
            "test_serial_correlation does not hold in a dynamic panel, where tau is fitted to that "
            "very correlation. Use it on the static model."
        )
    is_projected = isinstance(residuals, ProjectedResiduals)
    periods = (
        effects.periods - ("entity" in effects.terms) if is_projected else effects.over_periods.kept
    )
    if periods < 2:
        raise UnsupportedError(
            f"test_serial_correlation needs more than {effects.periods} periods here: with so few, "
            "the fixed effects alone decide how an entity's residuals are correlated."
        )
    if effects.units - ("time" in effects.terms) < 2:
        raise UnsupportedError(
            f"test_serial_correlation compares entities, and needs more than {effects.units} here. "
            "For a single series see statsmodels' acorr_breusch_godfrey."
        )


def _projected_sums(residuals: ProjectedResiduals) -> Array:
    """The sums of the entities that have some, less the means that Q gives them."""
    sample = residuals.sample
    errors = np.nan_to_num(residuals.grid)
    sums = _lagged_products(errors, 0.0)
    is_seen = ~np.isnan(residuals.grid)
    is_used = np.any(is_seen[:, 1:] & is_seen[:, :-1], axis=1)
    if (root := residuals.root_after_regression()) is not None:
        grids = (sample.to_panel(column, 0.0) for column in root.T)
        means, free = np.sum([(_lagged_products(g, 0.0), np.sum(g**2, axis=1)) for g in grids], 0)
        sums -= means * np.sum(errors**2, axis=1) / np.maximum(free, 1e-8)
        is_used &= free > 1.05  # with one degree of freedom the sum is its own mean
    return sums[is_used]


def _null_slope(periods: Contrasts) -> float:
    """The slope of a residual on the one before, from the effects alone: -1 / (T - 1) for means."""
    # P is I - U U' for the few columns U that it removes. Any generic vectors reveal them.
    probes = np.random.default_rng(0).standard_normal((periods.size, periods.size - periods.kept))
    removed = basis(probes - periods.spread(periods.take(probes)))
    return -float(np.sum(removed[1:] * removed[:-1]) / periods.shares()[:-1].sum())


def _lagged_products(grid: Array, slope: float) -> Array:
    before = grid[:, :-1]
    return np.einsum("it,it->i", grid[:, 1:] - slope * before, before)


def _regressors_share(residuals: Residuals, slope: float) -> Array:
    """What fitting the regressors takes from each entity's sum, where that matters.

    Dummies or trends for the entities correlate the residuals just as fixed effects do.
    """
    effects = residuals.effects
    products = np.zeros(effects.units)
    harmless = _HARMLESS_SHIFT * np.sqrt(effects.size)
    if len(residuals.sample.names) <= harmless:  # a regressor takes about one variance at most
        return products
    leverages = np.zeros(effects.units)
    for column in full_basis(residuals.filtered_regressors()).T:
        grid = residuals.as_grid(column.reshape(residuals.problem.lik.y.shape))
        products += _lagged_products(grid, slope)
        leverages += np.sum(grid**2, axis=1)
    if abs(products.sum()) <= harmless:
        return np.zeros(effects.units)
    free = effects.over_units.shares() * effects.over_periods.kept - leverages
    # An entity that is fitted exactly has no residuals, and adds nothing.
    return products * np.sum(residuals.grid**2, axis=1) / np.maximum(free, 1e-8)


def is_alphabetical(periods: pd.Index) -> bool:
    """Whether the periods are text in the order of the alphabet, which need not be that of time."""
    return periods.inferred_type == "string" and bool(periods.is_monotonic_increasing)


def _order_note(periods: pd.Index) -> str:
    """A wrong order or a long gap leaves the test's size as it is, and costs power."""
    if is_alphabetical(periods):
        return (
            f"The periods are text, taken in the order {listing(periods)}. If that is not their "
            "order in time, the test can miss a correlation: use numbers, dates or an ordered "
            "categorical."
        )
    if periods.dtype.kind in "iufMm":
        gaps = abs(periods[1:] - periods[:-1])
        if gaps.max() > _UNEVEN * gaps.min():
            return "The periods are unevenly spaced. Each is paired with the one before it."
    return ""
