"""Pesaran's (2004) test that the units' innovations are uncorrelated with each other."""

import numpy as np

from .._progress import track
from .._test_result import TestResult, normal_test
from .._typing import Array
from ..exceptions import UnsupportedError
from ._residuals import Residuals

_FEWEST_PERIODS = 3
"""Over two periods every correlation is 1 or -1, and over one there is none."""
_FLAT = 1e-20
"""Beside the largest squared residual, a sum of squares below this is rounding."""


def cross_dependence_test(residuals: Residuals) -> TestResult:
    """The sum of sqrt(T_ij) r_ij over the pairs of units, over the root of their number."""
    panel = residuals.grid
    total, pairs = (_with_gaps if np.isnan(panel).any() else _balanced)(panel)
    if not pairs:
        raise UnsupportedError(
            f"test_cross_dependence needs a panel whose units share {_FEWEST_PERIODS} periods or "
            "more. For dependence between neighbours use test_spatial()."
        )
    note = ""
    if residuals.has_period_effects():
        note = (
            "Do not rely on this p-value. Effects or dummies for the periods make each period's "
            "residuals sum to zero, which pulls the statistic towards "
            f"{-np.sqrt(panel.shape[1] / 2):.1f} whether or not the errors are correlated (Juodis "
            "and Reese 2022). Test the model without them, or use test_spatial()."
        )
    null = "the units' innovations are uncorrelated"
    return normal_test(total / np.sqrt(pairs), "two-sided", "Pesaran's CD test", null, note)


def _balanced(panel: Array) -> tuple[float, int]:
    """The correlations of all pairs add up to the square of one sum, less its diagonal."""
    centred = panel - panel.mean(axis=1, keepdims=True)
    squares = np.sum(centred**2, axis=1)
    scaled = centred[squares > _FLAT] / np.sqrt(squares[squares > _FLAT, None])
    count = len(scaled) * (panel.shape[1] >= _FEWEST_PERIODS)
    total = (np.sum(scaled.sum(axis=0) ** 2) - count) / 2
    return float(np.sqrt(panel.shape[1]) * total), count * (count - 1) // 2


def _with_gaps(panel: Array) -> tuple[float, int]:
    """Each pair over its own common periods, a strip of units at a time."""
    seen = 1.0 * ~np.isnan(panel)
    values = np.nan_to_num(panel)
    squares = values**2
    total = 0.0
    pairs = 0
    height = max(1_000_000 // len(panel), 1)
    for start in track(range(0, len(panel), height), "Correlations"):
        own = slice(start, start + height)
        rest = slice(start, None)
        counts = seen[own] @ seen[rest].T
        share = 1 / np.maximum(counts, 1)
        left = values[own] @ seen[rest].T
        right = seen[own] @ values[rest].T
        products = values[own] @ values[rest].T - left * right * share
        first = squares[own] @ seen[rest].T - left**2 * share
        second = seen[own] @ squares[rest].T - right**2 * share
        used = np.triu((counts >= _FEWEST_PERIODS) & (np.minimum(first, second) > 1e-14), 1)
        total += np.sum(products[used] * np.sqrt(counts[used] / (first[used] * second[used])))
        pairs += int(used.sum())
    return total, pairs
