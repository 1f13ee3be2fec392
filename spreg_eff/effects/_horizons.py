"""Impacts in a dynamic panel: of a lasting change, after some periods or in the long run."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._typing import Array
from ..exceptions import UnsupportedError
from ..filters._base import Filter
from ..likelihood._problem import Problem
from ..linalg._map import Map
from ._multipliers import Multipliers
from ._slopes import Slope


def multipliers_for(
    problem: Problem, lag: Filter, slopes: Sequence[Slope], horizon: Any, params: Array
) -> Multipliers:
    is_count = isinstance(horizon, Integral) and not isinstance(horizon, bool) and horizon >= 0  # type: ignore[operator]
    if not (is_count or (isinstance(horizon, str) and horizon in ("short", "long"))):
        raise ValueError(
            f"horizon must be 'short', 'long' or a number of periods, not {horizon!r}."
        )
    if horizon == "short":
        return Multipliers(problem, lag, slopes)
    if problem.time_lags is None:
        raise UnsupportedError(
            "In a static model the whole impact comes at once, so it has no horizon. Leave that "
            "out, or fit a panel with dynamic=True."
        )
    if is_count:
        return AfterPeriods(problem, lag, slopes, int(horizon))
    return LongRun(problem, lag, slopes, params)


class _OverTime(Multipliers):
    """They depend on lambda and on the time lags, which `values` holds in this order."""

    def __init__(self, problem: Problem, lag: Filter, slopes: Sequence[Slope]) -> None:
        super().__init__(problem, lag, slopes)
        assert problem.time_lags is not None
        self._lags = problem.time_lags
        at = problem.lik.at
        self.positions = np.r_[at.lag, at.time]

    def admits(self, values: Array) -> bool:
        return self._lag.admits(values[:1])

    def room(self, values: Array) -> Array:
        scales = self._lags.among(np.array([1, 1 / self._lags.operator.radius]))
        return np.append(super().room(values[:1]), scales)

    def loadings(self, values: Array, order: int | None = None) -> Array:
        if order is not None:
            raise UnsupportedError(
                "Over several periods a change also returns without a link, so there are no "
                "impacts by order. Use horizon='short', or by_period()."
            )
        return super().loadings(values)


class LongRun(_OverTime):
    """(1 - tau) I - (lambda + eta) W takes the place of S. It is 1 - tau times another S."""

    description = "These are long-run impacts: of a lasting change, once it has worked through."

    def __init__(
        self, problem: Problem, lag: Filter, slopes: Sequence[Slope], params: Array
    ) -> None:
        super().__init__(problem, lag.fresh(), slopes)
        values = params[self.positions]
        if not self.admits(values):
            raise UnsupportedError(
                "The estimated process is explosive, with a largest root of "
                f"{self._lags.largest_root(values[0], values[1:]):.4g}, so it has no long run. Use "
                "horizon='short' or a number of periods."
            )
        while self._lag.refine(self._static(values)[0]):
            pass

    def _static(self, values: Array) -> tuple[Array, float]:
        tau, eta = self._lags.both(values[1:])
        return np.array([(values[0] + eta) / (1 - tau)]), 1 / (1 - tau)

    def admits(self, values: Array) -> bool:
        return super().admits(values) and self._lags.largest_root(values[0], values[1:]) < 1

    def room(self, values: Array) -> Array:
        return super().room(values) * (1 - self._lags.largest_root(values[0], values[1:]))

    def _weights(self, values: Array, order: int | None) -> Array:
        lam, factor = self._static(values)
        return factor * super()._weights(lam, order)

    def by_unit(self, values: Array, beta: Array) -> tuple[Array, float]:
        lam, factor = self._static(values)
        return super().by_unit(lam, factor * beta)


class AfterPeriods(_OverTime):
    """B_0 + ... + B_h takes the place of S^-1."""

    def __init__(
        self, problem: Problem, lag: Filter, slopes: Sequence[Slope], periods: int
    ) -> None:
        super().__init__(problem, lag, slopes)
        self.periods = periods
        self.description = (
            f"These are the impacts of a lasting change, in period {periods} after the one in "
            "which it came. by_period() has those on the way."
        )

    def after(self, periods: int) -> "AfterPeriods":
        return AfterPeriods(self._problem, self._lag, self._slopes, periods)

    def _paths(self, values: Array, order: int | None) -> list[Map]:
        inverse = self._lag.inverse(values[:1])
        carry = self._lags.carry(values[1:])

        def total(first: Map, onward: Map, change: Array) -> Array:
            result = first @ change
            for _ in range(self.periods):
                result = first @ (onward @ result + change)
            return result

        own = Map(
            inverse.size,
            lambda x: total(inverse, carry, x),
            lambda x: total(inverse.T, carry.T, x),
        )
        return [own, *(own @ link for link in self._links)]

    def _mean_weights(self, values: Array) -> Array:
        lags = self._lags
        arguments = values[0], values[1:], self.periods + 1
        direct = lags.traces(*arguments).sum(axis=1) / lags.operator.size
        return np.column_stack([direct, lags.means(*arguments).sum(axis=1)])
