"""Columns that are all but collinear, as a year is with its square, lose digits in any inverse."""

import numpy as np

from .._messages import Note, listing
from .._typing import Array
from ..exceptions import ApproximationWarning, IdentificationError
from ..likelihood._problem import Problem
from ..linalg._probes import column_dots
from ..linalg._small import equilibrate
from ..linalg._wide import gram
from ..sample._sample import Sample

_LEAST_EIGENVALUE = 1e-11
"""Of the scaled inner products. Above it, centring changes a standard error by about 0.1%."""
_LAST_EIGENVALUE = 2e-14
"""Below it, that change reaches several percent."""
_LAST_RATIO = 2e-14
"""To the largest eigenvalue. Near it `basis` loses a column, and a non-normal search its way."""
_LAST_RATIO_IF_PLAIN = 1.5e-15
"""Near it `least_squares` loses a column."""
_SHARE_OF_LEVELS = 1e-4
"""Of a sum of squares. What fixed effects remove costs digits too, though far fewer."""
_REMEDY = (
    "Subtract a large mean from a variable before using it or its powers, or remove one that "
    "nearly repeats others."
)


def check_rounding(problem: Problem, is_plain: bool = True) -> list[Note]:
    """Warn where rounding may show in the results, and refuse where it would spoil them.

    Plain is the normal likelihood's maximum, which bears a nearer dependence than other methods.
    """
    cause, is_spoiled = _diagnose(problem, _LAST_RATIO_IF_PLAIN if is_plain else _LAST_RATIO)
    if is_spoiled:
        raise IdentificationError(f"{cause}: too few to compute with. {_REMEDY}")
    text = f"{cause}, so rounding may show in the estimates, standard errors and tests. {_REMEDY}"
    return [Note(text, ApproximationWarning)] if cause else []


def least_squares_notes(problem: Problem) -> list[Note]:
    """It squares nothing, but the terms of its covariance cancel in a sum over the coefficients."""
    cause, is_spoiled = _diagnose(problem, _LAST_RATIO)
    text = (
        f"{cause}. Each coefficient and its standard error is accurate, but rounding may spoil "
        f"what combines several, such as a prediction's interval or a joint test. {_REMEDY}"
    )
    return [Note(text, ApproximationWarning)] if is_spoiled else []


def _diagnose(problem: Problem, last_ratio: float) -> tuple[str, bool]:
    """The cause of any loss of digits, and whether too few are left to invert X'X."""
    lik = problem.lik
    if "faint columns" not in lik.memo:  # removing absorbed effects can take as long as a fit
        # The outcome's level reaches the standard errors through W y, or through projected effects.
        with_outcome = lik.lag.count > 0 or lik.effects.needs_projection
        lik.memo["faint columns"] = _faint_columns(problem.sample.observed, with_outcome)
    names, products = lik.memo["faint columns"]
    if not names:
        return "", False
    cause = f"Beside the rest of the model, only the last digits are left of {listing(names)}"
    values = np.linalg.eigvalsh(equilibrate(products)[0])
    return cause, bool(values[0] < max(_LAST_EIGENVALUE, last_ratio * values[-1]))


def _faint_columns(sample: Sample, with_outcome: bool) -> tuple[list[str], Array]:
    """Those in a near dependence, but for the intercept, and the inner products of all."""
    whole = np.column_stack([sample.x, sample.y]) if with_outcome else sample.x
    products = gram(sample.without_effects(whole))
    lengths = np.sqrt(np.diagonal(products) + _SHARE_OF_LEVELS * column_dots(whole, whole))
    scaled = products / np.outer(lengths, lengths)
    if np.all(np.linalg.eigvalsh(scaled) > _LEAST_EIGENVALUE):
        return [], products
    values, vectors = np.linalg.eigh(scaled)
    weights = np.linalg.norm(vectors[:, values < 10 * _LEAST_EIGENVALUE], axis=1)
    weights *= np.ptp(whole, axis=0) > 0
    names = [*sample.names, sample.y_name]
    return [names[j] for j in np.flatnonzero(weights > 0.1 * weights.max())], products
