"""A fit's innovations by unit and period, as the checks of its assumptions take them."""

from functools import cached_property

import numpy as np

from .._typing import Array
from ..estimators._estimate import Estimate
from ..exceptions import UnsupportedError
from ..group_effects._dummies import DummyEffects
from ..likelihood._problem import Problem
from ..likelihood._projected import ProjectedLikelihood
from ..linalg._small import full_basis

# Rounding leaves a correlation far below this, and sampling error one far above.
_ORTHOGONAL = 1e-7


class Residuals:
    """Grids are units x periods, in W's order, weighted and less any effects."""

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self.problem = problem
        self.estimate = estimate
        self.sample = problem.sample
        self.effects = self.sample.effects
        if self.sample.var_weights is not None:
            roots = self.sample.to_grid(self.sample.root_weights)
            self.effects = self.effects.weighted(roots[:, 0])

    def as_grid(self, observations: Array) -> Array:
        """One variable, from the likelihood's observations."""
        rows = self.problem.from_likelihood(observations) * self.sample.root_weights
        return self.sample.to_grid(rows)

    @cached_property
    def _innovations(self) -> Array:
        return self.problem.lik.innovations(self.estimate.centred.params)

    @cached_property
    def grid(self) -> Array:
        """The innovations, in units of the largest, so that their fourth powers stay finite."""
        values = self.as_grid(self._innovations)
        if self.problem.lik.errors_have_a_mean:
            values -= np.nanmean(values)
        largest = np.nanmax(np.abs(values))
        if not 0 < largest < np.inf:
            raise UnsupportedError("The residuals are all zero or not finite: see summary().")
        return values / largest

    @cached_property
    def standardized(self) -> Array:
        """The same with equal variances under the null, which removing effects can disturb."""
        shares = np.outer(self.effects.over_units.shares(), self.effects.over_periods.shares())
        return self.grid * np.sqrt(shares.mean() / shares)

    def has_period_effects(self) -> bool:
        """Whether effects or dummies take up most of each period's mean."""
        sums = np.nansum(self.grid, axis=0)
        is_small = sums @ sums < 0.02 * np.nansum(self.grid**2)
        return "time" in self.effects.terms or bool(is_small and len(sums) > 2)

    def filtered_regressors(self) -> Array:
        """R X, with a row for each of the likelihood's observations."""
        lik = self.problem.lik
        filtered = lik.error.map(self.estimate.params[lik.at.error]) @ lik.x
        return filtered.reshape(lik.y.size, -1)

    def exogenous(self) -> Array:
        """Flags for the regressors that the fit is known to treat as exogenous."""
        if self.estimate.method != "2sls":
            return np.ones(len(self.sample.names), dtype=bool)
        # 2SLS leaves its residuals orthogonal to just the regressors that instrument themselves.
        columns = self.filtered_regressors()
        errors = self._innovations.ravel()
        spread = columns.std(axis=0) * np.linalg.norm(errors) * np.sqrt(len(errors))
        return np.abs(errors @ columns) <= _ORTHOGONAL * spread


class ProjectedResiduals(Residuals):
    """Those of a sample with gaps or absorbed effects, which have the covariance sigma2 Q.

    Vectors have an entry for each observed row, and grids NaN in their gaps.
    """

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self.problem = problem
        self.estimate = estimate
        self.sample = problem.sample.observed
        self.effects = self.sample.effects
        self._cells = np.argsort(problem.cell_order)[self.sample.cells]
        lik = problem.lik
        self._projection = None
        if isinstance(lik, ProjectedLikelihood):
            self._projection = lik.filtered(estimate.params).projection

    def as_grid(self, observations: Array) -> Array:
        return self.sample.to_panel(observations.ravel()[self._cells])

    @property
    def rows(self) -> Array:
        return self.grid[self.sample.unit, self.sample.period]

    @property
    def standardized(self) -> Array:  # type: ignore[override]
        return self.grid

    @cached_property
    def root(self) -> Array | None:
        """Columns whose outer products add up to Q, or None for Q = I."""
        return None if self._projection is None else self._projection.root()[self._cells]

    def project(self, columns: Array) -> Array:
        """Q times them, among all the errors."""
        if self._projection is None:
            return columns
        whole = np.zeros((self._projection.size, columns.shape[1]))
        whole[self._cells] = columns
        return self._projection.map @ whole

    def root_after_regression(self) -> Array | None:
        """As `root`, but allowing for the regressors too."""
        lik = self.problem.lik
        if not isinstance(lik, ProjectedLikelihood) or self._projection is None:
            return None
        span = full_basis(lik.projected_data(self.estimate.params)[1])
        root = self._projection.root()
        return (root - span @ (span.T @ root))[self._cells]


def residuals_of(problem: Problem, estimate: Estimate) -> Residuals:
    is_irregular = isinstance(problem.sample.effects, DummyEffects)
    return (ProjectedResiduals if is_irregular else Residuals)(problem, estimate)
