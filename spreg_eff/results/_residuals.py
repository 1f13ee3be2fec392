"""What the estimates leave of the outcome."""

from functools import cached_property
from typing import Any

import pandas as pd

from .._typing import Array
from ..distributions import FittedDistribution
from ..exceptions import UnavailableError
from ._base import BaseResults


class Residuals(BaseResults):
    """The innovations, their fitted law, and a panel's fixed effects."""

    @property
    def resid(self) -> Any:
        """The innovations v; in a panel with the fixed effects removed."""
        return self._problem.sample.label_rows(self._innovations)

    @property
    def fittedvalues(self) -> Any:
        """y less `resid`. It uses the neighbours' observed outcomes, unlike `predict`."""
        sample = self._problem.sample
        return sample.label_rows(sample.y - self._innovations)

    @property
    def _innovations(self) -> Array:
        lik = self._problem.lik
        return self._problem.rows(lik.transform.backward(lik.innovations(self._estimate.params)))

    @cached_property
    def distribution(self) -> FittedDistribution:
        """The fitted law of the innovations, with ``pdf``, ``cdf``, ``ppf`` and ``rvs``.

        For estimators that specify none, it is the normal with their ``sigma2``.
        """
        return self._problem.lik.distribution(self._estimate.params)

    @property
    def entity_effects(self) -> pd.Series:
        """A panel's estimated entity effects, by unit. They include the overall level."""
        problem = self._problem
        if not problem.sample.transform.entity:
            raise UnavailableError(
                "The model has no entity effects. Use a panel with effects='entity' or 'twoway'."
            )
        values = problem.space.outward(problem.effects(self._estimate.params)[0])
        return pd.Series(values, problem.sample.unit_ids, name="entity_effects")

    @property
    def time_effects(self) -> pd.Series:
        """A panel's estimated time effects, by period. Beside entity effects they sum to zero."""
        problem = self._problem
        if not problem.sample.transform.time:
            raise UnavailableError(
                "The model has no time effects. Use a panel with effects='time' or 'twoway'."
            )
        return pd.Series(
            problem.effects(self._estimate.params)[1],
            problem.sample.period_ids,
            name="time_effects",
        )
