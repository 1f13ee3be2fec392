"""What a fit leaves of each row, and the effects that it finds."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from .._typing import Array
from ..distributions import FittedDistribution
from ..effects import _levels
from ._fitted import Fitted
from ._summary import largest_root


class ResidualsAndEffects(Fitted):
    @property
    def resid(self) -> Any:
        """The innovations v of the observed rows, less any effects."""
        return self._problem.sample.observed.label_rows(self._innovations)

    @property
    def fittedvalues(self) -> Any:
        """y less `resid`. It uses the neighbours' observed outcomes, unlike `predict`."""
        sample = self._problem.sample.observed
        return sample.label_rows(sample.y - self._innovations)

    @property
    def _innovations(self) -> Array:
        problem = self._problem
        rows = problem.from_likelihood(problem.lik.innovations(self._estimate.params))
        return rows[problem.sample.has_outcome]

    @cached_property
    def distribution(self) -> FittedDistribution:
        """The fitted law of the innovations, with ``pdf``, ``cdf``, ``ppf`` and ``rvs``.

        For estimators that specify none, it is the normal with their ``sigma2``.
        """
        lik = self._problem.lik
        estimate = self._estimate
        law = lik.distribution(estimate.params)
        if estimate.centred is estimate:
            return law
        return replace(law, loc=float(lik.innovations(estimate.params).mean()))

    @property
    def entity_effects(self) -> pd.Series:
        """A panel's estimated entity effects, by unit.

        Fixed ones include the overall level, and are NaN where the data leave them open. Random
        ones are best linear predictions of what the unit adds to ``S y - X beta``.
        """
        problem = self._problem
        values = _levels.entity_effects(problem, self._estimate.params)
        return pd.Series(values, problem.sample.unit_ids, name="entity_effects")

    @property
    def time_effects(self) -> pd.Series:
        """A panel's estimated time effects, by period. Beside entity effects they sum to zero."""
        problem = self._problem
        values = _levels.time_effects(problem, self._estimate.params)
        return pd.Series(values, problem.sample.period_ids, name="time_effects")

    @property
    def absorbed_effects(self) -> dict[str, pd.Series]:
        """For each factor in `absorb`, its levels' effects.

        Entity effects, or else the first factor, carry the overall level. The others sum to zero.
        """
        return _levels.absorbed_effects(self._problem, self._estimate.params)

    @property
    def largest_root(self) -> float:
        """In a dynamic panel, the share of a shock that at most is left after each period.

        It is the spectral radius of ``S^-1 (tau I + eta W)``. Below one the process is stable.
        """
        return largest_root(self._problem, self._estimate.params)
