"""What a fit with omitted columns can say about other values of the regressors.

In the data each omitted column is a combination of the kept ones and the fixed effects. A
prediction or an impact is the same whichever columns were omitted only if it keeps to these
relations. They are worked out again from the formula, so a saved file needs none of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from ._formula import Formula
from ._recipe import NONE, Recipe
from ._sample import Sample
from ._span import Span

# Relative to the terms of a relation. A wrong level breaks it by far more, and the rounding in a
# numerical derivative by far less.
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Relations:
    """How the omitted columns of a sample follow from the others."""

    sample: Sample
    names: tuple[str, ...]
    """The formula's columns: the sample's sources, then the omitted ones."""
    terms: tuple[str, ...]
    x: Array
    """Their values in the fitted rows."""
    omitted_lags: tuple[int, ...]
    """The columns whose Durbin terms were omitted."""
    weights: Array
    """A column for each relation: the weights of `x` and of all its lags, which cancel."""

    @classmethod
    def of(cls, sample: Sample, formula: Formula | None) -> "Relations":
        """Without a formula there are none."""
        x, names, terms = sample.sources
        own = len(names)
        if formula is None or not sample.omissions.shortened:
            return cls(sample, names, terms, x, (), np.zeros((0, 0)))
        term_of = {
            name: term
            for term, span in formula.info.term_name_slices.items()
            for name in formula.info.column_names[span]
        }
        known = {*names, "Intercept"}
        omitted = [name for name in term_of if name not in known]
        x = np.column_stack([x, formula.design(formula.table, omitted)])
        names = (*names, *omitted)
        terms = tuple(term_of[name] for name in names)
        short = {term for term in set(terms) if f"W_{term}" in sample.omissions.shortened}
        regressors, lagged = _regressors_and_lags(sample)
        unlagged = np.setdiff1d(np.arange(len(names)), sample.lagged)
        lags = [int(j) for j in unlagged if terms[j] in short]

        columns = sample.make(Recipe.of(range(len(names)), [*lagged, *lags]), x)
        kept = np.r_[regressors, len(names) : len(names) + len(lagged)]
        others = np.r_[own : len(names), len(names) + len(lagged) : columns.shape[1]]
        shares, is_whole = Span(sample, columns).explain(kept, others)
        weights = np.zeros((columns.shape[1], len(others)))
        weights[kept] = -shares
        weights[others, np.arange(len(others))] = 1
        # A lag that would add to the design was never asked for: durbin= can name single columns.
        is_whole[: len(omitted)] = True
        lags = [j for j, whole in zip(lags, is_whole[len(omitted) :], strict=True) if whole]
        weights = np.delete(weights[:, is_whole], others[~is_whole], axis=0)
        return cls(sample, names, terms, x, tuple(lags), weights)

    @property
    def _lagged(self) -> tuple[int, ...]:
        return (*_regressors_and_lags(self.sample)[1].tolist(), *self.omitted_lags)

    def allow(self, columns: Array, change: Array) -> bool:
        """Whether the data identify the impacts of a change in these columns, a row for each unit.

        A change in one unit moves its own columns and its neighbours' lags, so each must cancel.
        """
        if not self.weights.size:
            return True
        is_lagged = np.isin(columns, self._lagged)
        position = {column: len(self.names) + k for k, column in enumerate(self._lagged)}
        lags = [position[column] for column in columns[is_lagged]]
        for values, weights in (
            (change, self.weights[columns]),
            (change[:, is_lagged], self.weights[lags]),
        ):
            weights = weights[:, weights.any(axis=0)]
            size = (np.abs(values) @ np.abs(weights)).max(axis=0)
            if np.any(np.abs(values @ weights) > _TOLERANCE * size):
                return False
        return True

    def broken(self, grid: Array, links: Sequence[Any], periods: Array) -> tuple[Array, list[str]]:
        """The cells of a grid of `x` that the fit cannot predict, and the omitted columns at fault.

        `periods` are positions in the fit. A new one, -1, has only the entity effects of the last.
        """
        if not self.weights.size:
            return np.zeros(grid.shape[:2], dtype=bool), []
        sample = self.sample
        recipe = Recipe.of(range(len(self.names)), self._lagged)
        fitted = sample.to_grid(sample.make(recipe, self.x))
        size = (np.abs(fitted) @ np.abs(self.weights)).max(axis=(0, 1))
        absorbed = fitted @ self.weights
        new = recipe.make(grid, links, None)
        gaps = new @ self.weights
        if np.any(np.abs(absorbed) > _TOLERANCE * size):
            gaps -= absorbed[:, periods]
        flags = np.abs(gaps) > _TOLERANCE * np.maximum(size, np.abs(new) @ np.abs(self.weights))
        omitted = [
            *self.names[len(sample.sources.names) :],
            *(f"W_{self.names[j]}" for j in self.omitted_lags),
        ]
        return flags.any(axis=2), [omitted[j] for j in np.flatnonzero(flags.any(axis=(0, 1)))]


def _regressors_and_lags(sample: Sample) -> tuple[Array, Array]:
    """The sources among which the omissions were chosen, and those of them that are lagged."""
    recipe = sample.recipe
    regressors = np.setdiff1d(recipe.source[recipe.link == NONE], [NONE])
    return regressors, regressors[np.isin(regressors, sample.lagged)]
