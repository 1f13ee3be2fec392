"""The instruments of 2SLS, their strength, and the regression on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._memory import check_memory
from .._messages import Note, listing
from .._typing import Array
from ..exceptions import IdentificationError
from ..likelihood._core import Likelihood
from ..likelihood._problem import Problem
from ..linalg._row_sums import common_row_sum
from ..linalg._small import (
    added_to,
    basis,
    full_basis,
    inverse,
    least_squares,
    residualize,
    spread_out,
)
from ..sample._design import columns_named
from ..sample._recipe import NONE, Recipe
from ..sample._sample import Sample
from ._linear import regressors_with_lags
from ._moments import with_variance

_WEAK = 10
"""Staiger and Stock's rule of thumb for the first-stage F."""


class Instrumenting(NamedTuple):
    """What the user said about endogeneity."""

    endogenous: Sequence[int] = ()
    """Columns of X."""
    values: Array | None = None
    """The excluded instruments, as the likelihood holds its data."""
    names: Sequence[str] = ()
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(
        cls, problem: Problem, endogenous: Any, values: Array | None, names: Sequence[str]
    ) -> "Instrumenting":
        """The Durbin terms of an endogenous column are endogenous too.

        The instruments are lagged, and split by regime, just as the endogenous columns are.
        """
        sample = problem.sample
        recipe = sample.recipe
        named = []
        if endogenous is not None:
            named = columns_named(endogenous, sample.names, sample.terms, "endogenous")
        own = [j for j in named if recipe.link[j] == NONE]
        followers = [
            j
            for j in range(sample.own_columns, len(sample.names))
            if recipe.source[j] in recipe.source[own]
        ]
        if values is not None:
            ways = [(NONE, recipe.regime[j]) for j in named] or [(NONE, NONE)]
            ways += [(recipe.link[j], recipe.regime[j]) for j in followers]
            columns = [(k, *way) for way in dict.fromkeys(ways) for k in range(values.shape[1])]
            values = problem.to_likelihood(sample.make(Recipe(*np.array(columns).T), values))
            if followers:
                names = [*names, "their Durbin terms"]
            if sample.regimes is not None and named:
                names = [*names, "each by regime"]
        return cls(sorted({*named, *followers}), values, names, _left_exogenous(sample, named))


def _left_exogenous(sample: Sample, named: Sequence[int]) -> tuple[Note, ...]:
    """Squares and interactions of an endogenous variable are endogenous too, as a rule."""
    reads = sample.formula.reads if sample.formula else {}
    chosen = {sample.terms[j] for j in named}
    suspects = [reads[term] for term in chosen if reads.get(term)]
    others = [
        term
        for term, variables in reads.items()
        if term in sample.terms
        and term not in chosen
        and any(item <= variables for item in suspects)
    ]
    text = (
        f"{listing(others)} is taken as exogenous, and serves as an instrument, although it is "
        "made from an endogenous variable. Add it to endogenous=, with an instrument of its own."
    )
    return (Note(text),) if others else ()


@dataclass(frozen=True, eq=False)
class Regression:
    """y on X and the spatial lags of y. Arrays are units x periods x columns."""

    lik: Likelihood
    regressors: Array
    exogenous: Array
    excluded: Array
    is_instrumented: bool
    filters_exogenous: bool = True
    """Whether the exogenous regressors pass through R as instruments too."""

    def filtered(self, rho: Array) -> tuple[Array, Array]:
        """Orthonormal instruments, and R times the regressors, each with a row an observation."""
        error = self.lik.error.map(rho)
        exogenous = error @ self.exogenous if self.filters_exogenous else self.exogenous
        span = _span(_flat(exogenous), _flat(self.excluded))
        return span, _flat(error @ self.regressors)

    def solve(self, rho: Array) -> tuple[Array, Array]:
        """2SLS on the filtered data.

        Returns the coefficients, and columns whose products with the filtered disturbances are
        the coefficients' errors.
        """
        span, regressors = self.filtered(rho)
        projected = span @ (span.T @ regressors)
        loadings = (projected @ inverse(projected.T @ projected)).reshape(self.regressors.shape)
        return least_squares(projected, (self.lik.error.map(rho) @ self.lik.y).ravel()), loadings

    def disturbances(self, coefficients: Array) -> Array:
        return self.lik.y - self.regressors @ coefficients

    def params(self, coefficients: Array, rho: Array, lost: int | None = None) -> Array:
        """sigma2 divides by the observations less `lost`, by default the coefficients."""
        lost = len(coefficients) if lost is None else lost
        return with_variance(self.lik, np.append(coefficients, rho), lost)


def _flat(array: Array) -> Array:
    return array.reshape(array.shape[0] * array.shape[1], array.shape[2])


def _span(exogenous: Array, excluded: Array) -> Array:
    """An orthonormal basis of all the instruments."""
    span = basis(np.hstack([exogenous, excluded]))
    if span.shape[1] == exogenous.shape[1] + excluded.shape[1]:
        return span
    # What was dropped may be no repeat, but the variation around a large mean.
    own = full_basis(exogenous)
    return np.hstack([own, added_to(own, spread_out(excluded))])


class FirstStage(NamedTuple):
    """Each endogenous term's conditional F statistic, and the number of excluded instruments."""

    strengths: dict[str, float]
    excluded: int

    def notes(self) -> list[Note]:
        weak = {name: value for name, value in self.strengths.items() if value < _WEAK}
        text = (
            f"The instruments are weak for {listing(weak)} (conditional first-stage F = "
            f"{min(weak.values(), default=0):.1f}): the estimates may be badly biased, so distrust "
            "the tests."
        )
        return [Note(text)] if weak else []

    def facts(
        self, lik: Likelihood, given: Instrumenting, order: int | str
    ) -> list[tuple[str, str]]:
        if not self.strengths:
            return []
        parts = [", ".join(given.names)] * bool(given.names)
        count = self.excluded
        if order == "best":
            parts = ["the mean of W y at a first 2SLS"]
            count = lik.lag.count
        elif lik.lag.count:
            powers = "W" if order == 1 else "W and W^2" if order == 2 else f"W to W^{order}"
            parts.append(f"{powers} times {'those and ' * len(parts)}the exogenous regressors")
            parts += ["M times all of these"] * _has_own_m(lik)
        strengths = (f"{value:.1f} for {name}" for name, value in self.strengths.items())
        return [
            ("Endogenous", ", ".join(self.strengths)),
            ("Instruments", f"{'; '.join(parts)} ({count} excluded)"),
            ("Conditional F", ", ".join(strengths) + ", in that first 2SLS" * (order == "best")),
        ]


def instrumented(
    lik: Likelihood, given: Instrumenting, order: int
) -> tuple[Regression, FirstStage]:
    """The regression with its instruments, and how strong they are."""
    troubled = [*given.endogenous, *range(lik.at.lag.start, lik.at.lag.stop)]
    exogenous = np.delete(lik.x, list(given.endogenous), axis=2)
    excluded = lik.without_effects(_excluded(lik, exogenous, given.values, order))
    exogenous = lik.without_effects(exogenous)
    regressors = regressors_with_lags(lik)
    columns = map(_flat, (exogenous, excluded, regressors[:, :, troubled]))
    strengths, count = _first_stage(lik.size, *columns)
    names = [lik.names[j] for j in given.endogenous]
    names += [f"W{name.removeprefix('lambda')} y" for name in lik.names[lik.at.lag]]
    stage = FirstStage(dict(zip(names, strengths, strict=True)), count)
    return Regression(lik, regressors, exogenous, excluded, bool(troubled)), stage


def _has_own_m(lik: Likelihood) -> bool:
    return not set(lik.error.operators) <= set(lik.lag.operators)


def _excluded(lik: Likelihood, exogenous: Array, instruments: Array | None, order: int) -> Array:
    """The user's instruments, and `order` rounds of spatial lags of everything exogenous."""
    given = np.zeros((*lik.y.shape, 0)) if instruments is None else instruments
    block = np.concatenate([exogenous, given], axis=2)
    sums = [common_row_sum(item.matrix, skip_islands=True) for item in lik.lag.operators]
    if None not in sums:
        block = block[:, :, lik.varies(block)]  # its lag would only mark islands
    weights = lik.lag.generators(np.zeros(lik.lag.count))
    # Every product of up to `order` of the W's gives a block, and a few copies of them are made.
    needed = 4.0 * block.nbytes * sum(len(weights) ** k for k in range(1, order + 1))
    check_memory(needed, f"fit_2sls with w_lags={order}", "Use fewer lags, or fit().")
    lags: list[Array] = []
    latest = [block]
    for _ in range(order):
        latest = [item @ lagged for item in weights for lagged in latest]
        lags += latest
    if lags and _has_own_m(lik):
        lags += [lik.error.generators(np.zeros(1))[0] @ part for part in [block, *lags]]
    return np.concatenate([given, *lags], axis=2)


def _first_stage(
    size: int, exogenous: Array, excluded: Array, troubled: Array
) -> tuple[list[float], int]:
    """Sanderson and Windmeijer's (2016) F statistics. Refuses too few instruments.

    Each asks what the instruments explain of one term beyond what they explain of the others.
    """
    if not troubled.size:
        return [], 0
    span = _span(exogenous, excluded)
    gained = span.shape[1] - exogenous.shape[1]
    count = troubled.shape[1]
    if gained < count:
        raise IdentificationError(
            f"fit_2sls has {gained} instruments for {count} endogenous terms. Pass more in "
            "instruments=. For W y the lags of exogenous regressors that vary serve too; if it is "
            "the only endogenous term, add such a regressor, or use fit_gmm() or fit()."
        )
    if span.shape[1] >= size:
        raise IdentificationError(
            "fit_2sls has as many instruments as observations. Use a smaller w_lags, or fit()."
        )
    troubled = residualize(exogenous, troubled)
    explained = span.T @ troubled
    rest = troubled - span @ explained
    if np.any((rest**2).sum(axis=0) < 1e-16 * (troubled**2).sum(axis=0)):
        raise IdentificationError(
            "The instruments reproduce an endogenous term exactly, so they are endogenous too. "
            "Leave the outcome and the endogenous terms out of instruments."
        )
    strengths = []
    for j in range(count):
        weights = np.insert(-least_squares(np.delete(explained, j, 1), explained[:, j]), j, 1)
        ratio = np.sum((explained @ weights) ** 2) / np.sum((rest @ weights) ** 2)
        strengths.append(float(ratio * (size - span.shape[1]) / (gained - count + 1)))
    return strengths, gained
