"""The adaptive LM test of no spatial dependence."""

from typing import Any

import numpy as np
import pandas as pd

from .._messages import announce, listing
from .._test_result import TestResult, chi2_test
from .._typing import Array
from ..base._model import BaseModel, contents_of
from ..estimators._series_score import SeriesScore
from ..exceptions import DataError
from ..sample._arrays import as_columns, as_table, read_arrays
from ..sample._build import build_sample
from ..sample._layout import Layout
from ..sample._source import ArraySource


def adaptive_lm(
    y: Any,
    w: Any,
    terms: int | str = "auto",
    *,
    basis: str = "bounded",
    normalize: str | None = None,
    ids: Any = None,
    align: str = "auto",
) -> TestResult:
    """Test for spatial dependence with an estimated score, which adds power under non-normality.

    Parameters
    ----------
    y : array_like or regression results
        A series, or results with ``resid``, such as statsmodels' OLS.
    w : weights
    terms : int or "auto"
        The number of series terms; by default chosen by cross-validation.
    basis : {"bounded", "power"}
    normalize, ids, align
        As for the models; `ids` are the ids themselves.

    Returns
    -------
    TestResult

    References
    ----------
    Lee and Robinson (2020), equation 5.3.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> ols = smf.ols("CRIME ~ INC + HOVAL", data.frame).fit()
    >>> round(se.diagnostics.adaptive_lm(ols, data.w, terms=4).statistic, 3)
    4.73
    """
    if isinstance(model := getattr(y, "model", None), BaseModel):
        problem = contents_of(model).problem
        effects = problem.sample.effects
        is_plain = not (problem.sample.var_weights or effects.is_panel or effects.needs_projection)
        if problem.lag_filter or problem.error_filter or not is_plain:
            raise ValueError(
                "adaptive_lm needs a series or OLS residuals. After a spatial, weighted or panel "
                "fit, or one with absorb=, use test_spatial()."
            )
    series = as_table(getattr(y, "resid", y))
    values = as_columns(series, "y")[0]
    if values.shape[1] != 1:
        raise DataError(f"y must be one column; its shape is {values.shape}.")
    if len(gaps := np.flatnonzero(~np.isfinite(values))):
        rows = series.index[gaps] if isinstance(series, pd.Series | pd.DataFrame) else gaps
        raise DataError(
            f"Missing or infinite values: y in the rows {listing(rows)}. Fill them, or leave those "
            "units out of both y and W."
        )
    design, index = read_arrays(series, None)
    if np.ptp(design.y) == 0:
        raise ValueError("The series is constant, so there is nothing to test.")
    layout = Layout(w, normalize=normalize, ids=ids, align=align)
    sample = build_sample(design, ArraySource(design, index), layout)
    if len(sample.w) != 1:
        raise ValueError("adaptive_lm takes one weights matrix.")
    announce(sample.notes)
    return adaptive_lm_test(sample.to_grid(sample.y).ravel(), sample.w[0], terms, basis)


def adaptive_lm_test(series: Array, w: Any, terms: int | str, basis: str) -> TestResult:
    errors = (series - series.mean()) / series.std()
    score = SeriesScore.fit(errors, terms, basis)
    psi = score(errors)
    variance = np.mean(psi**2) * (w * w).sum() + (w * w.T).sum()
    name = f"Adaptive LM test, {score.description}"
    return chi2_test((psi @ (w @ errors)) ** 2 / variance, 1, name, "no spatial dependence")
