"""White's covariance of least squares with MacKinnon and White's (1985) corrections."""

import numpy as np

from .._messages import Note, listing
from .._typing import Array
from ..exceptions import IdentificationError
from ._base import Errors, EstimatorTraits
from ._options import Options, row_labels
from ._rows import Meat, RowSandwich, Terms


class ScaledWhite(RowSandwich):
    """Each squared residual times the rows over the residual degrees of freedom."""

    name = "HC1"
    description = "robust to heteroskedasticity"
    assumes = Errors.INDEPENDENT

    def estimator_objection(self, estimator: EstimatorTraits) -> str:
        return "" if estimator.is_least_squares else "Its correction is for least squares."

    def inflation(self, terms: Terms, options: Options) -> Array:
        rows, estimates = terms.basis.shape
        return np.full(rows, rows / (options.problem.sample.effects.size - estimates))

    def meat(self, terms: Terms, options: Options) -> Meat:
        scores = terms.scores
        matrix = scores.T @ (self.inflation(terms, options)[:, None] * scores)
        terms_of_model = options.problem.sample.effects.terms
        if "entity" in terms_of_model:
            text = (
                f"Beside entity effects {self.name} needs many periods and no serial correlation."
            )
        elif "absorbed" in terms_of_model:
            text = f"Beside absorbed effects {self.name} needs large groups and no correlation."
        else:
            return Meat(matrix)
        return Meat(matrix, notes=(Note(f"{text} cov_type='cluster' needs neither."),))


class LeveragedWhite(ScaledWhite):
    """Each squared residual over a power of one less its leverage, that of the effects included."""

    def __init__(self, name: str, power: int) -> None:
        self.name = name
        self._power = power

    def inflation(self, terms: Terms, options: Options) -> Array:
        problem = options.problem
        effects = problem.effects
        shares = np.outer(effects.over_units.shares(), effects.over_periods.shares())
        left = problem.rows(shares) - np.sum(terms.basis**2, axis=1)
        if (is_exact := left < 1e-10).any():  # zero but for rounding
            raise IdentificationError(
                f"The rows {listing(row_labels(problem.sample)[is_exact])} are fitted exactly, as "
                f"by a dummy of their own, so {self.name} would divide by zero. Use "
                "cov_type='HC1', or leave them out."
            )
        return left**-self._power
