"""What a covariance must tell, and what it needs to know about the estimator."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._messages import Note
from .._typing import Array
from ..likelihood._core import Likelihood
from ..likelihood._form import Form
from ..linalg._small import inverse
from ._options import Options


class Errors(IntEnum):
    """What is assumed about the errors, from the most to the least."""

    FOLLOW_DENSITY = 0
    IDENTICAL = 1
    INDEPENDENT = 2
    CORRELATED = 3


@dataclass(frozen=True)
class EstimatorTraits:
    """What decides which covariances suit an estimator."""

    name: str
    default: "Covariance"
    holds_if: Errors
    """The least that the estimator must assume."""
    limit: str = ""
    """Why it cannot assume less, and what to use instead."""
    uses_moments: bool = False
    """Whether it solves moment conditions. If not, it solves or improves on the score."""
    is_maximum: bool = False
    """Whether it is a maximum of the likelihood."""
    is_linear: bool = False
    """Whether its error is a weighted sum of the innovations, as in OLS and 2SLS."""
    is_least_squares: bool = False
    """Whether it projects on the regressors themselves, so that each row has a leverage."""
    offers: tuple["Covariance", ...] = ()
    """If it computes its own covariances, the kinds that they are. No other suits it then."""


class Uncertainty(NamedTuple):
    """A covariance of all the parameters, with what a summary should say about it."""

    covariance: Array
    kind: "Covariance"
    df: int | None = None
    """The degrees of freedom of t, where few independent groups limit them."""
    notes: tuple[Note, ...] = ()
    no_se: tuple[int, ...] = ()


class Covariance:
    """One kind of standard error.

    A subclass defines `bread_and_meat` for estimators that rest on the likelihood, or
    `of_moments` for those that solve moment conditions, or both. It suits those that it defines.
    One that needs to know which row is which is a `RowSandwich`.
    """

    name: str
    description: str
    """Its line in the summary, after the name."""
    assumes: Errors
    keywords: tuple[str, ...] = ()
    """What it takes in ``cov_kwds``."""
    needs_periods: bool = False

    def bread_and_meat(self, lik: Likelihood, params: Array) -> tuple[Array, Array | None]:
        """Minus the score's slope, and its variance; None for a variance that equals the first."""
        raise NotImplementedError

    def of_moments(self, lik: Likelihood, params: Array, forms: Sequence[Form]) -> Array:
        """The covariance of the moment conditions."""
        raise NotImplementedError

    def of_linear(
        self, lik: Likelihood, params: Array, loadings: Array, options: Options
    ) -> Uncertainty | None:
        """That of estimates which err by `loadings` times v, or None if `of_moments` serves."""
        return None

    def of_sums(
        self, lik: Likelihood, params: Array, directions: Array, options: Options
    ) -> tuple[Array, int | None]:
        """That of the standardised innovations' sums along orthonormal directions, and its df."""
        forms = [Form(column) for column in np.moveaxis(directions, 2, 0)]
        return self.of_moments(lik, params, forms), None

    def objection(self, estimator: EstimatorTraits, lik: Likelihood) -> str:
        """Why this covariance would be wrong for the estimator and the model, or nothing."""
        if estimator.offers and self not in estimator.offers:
            return estimator.limit or "The estimator has no such covariance."
        return self.model_objection(lik) or self.estimator_objection(estimator)

    def model_objection(self, lik: Likelihood) -> str:
        """Why it would be wrong for the model, whatever the estimator."""
        return ""

    def estimator_objection(self, estimator: EstimatorTraits) -> str:
        if estimator.uses_moments and type(self).of_moments is Covariance.of_moments:
            return "It has no likelihood."
        if not estimator.uses_moments and type(self).bread_and_meat is Covariance.bread_and_meat:
            return "This covariance is for estimators that solve moment conditions."
        return estimator.limit if self.assumes > estimator.holds_if else ""

    def of_maximum(self, lik: Likelihood, params: Array, directions: Array) -> Array:
        """The covariance of a root of the score that can move only along the given columns."""
        bread, meat = self.bread_and_meat(lik, params)
        root = directions @ inverse(directions.T @ bread @ directions) @ directions.T
        return root if meat is None else root @ meat @ root


class Recorded(Covariance):
    """What a result keeps of a covariance that was loaded, or that had settings of its own."""

    def __init__(
        self, name: str, description: str = "", assumes: Errors = Errors.CORRELATED
    ) -> None:
        self.name = name
        self.description = description
        self.assumes = assumes
