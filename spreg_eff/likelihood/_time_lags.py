"""y_t = lambda W y_t + tau y_t-1 + eta W y_t-1 + ...: how a shock spreads over the periods.

After s periods it has become B_s = (S^-1 A)^s S^-1 times itself, with A = tau I + eta W. These are
functions of W, so their traces follow from its spectrum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from ..linalg._map import Map
from ..linalg._operator import Operator
from ..linalg._quadrature import SpectralRule


@dataclass(frozen=True, eq=False)
class TimeLags:
    """Grids are units x periods x anything, in the filters' order. `values` go with `names`."""

    names: tuple[str, ...]
    initial: Array
    operator: Operator
    periods: int
    has_time_effects: bool

    @cached_property
    def rule(self) -> SpectralRule:
        return SpectralRule.of(self.operator)

    @cached_property
    def _chosen(self) -> list[int]:
        return [("tau", "eta").index(name) for name in self.names]

    def both(self, values: Array) -> Array:
        """tau and eta, with zero for one that the model lacks."""
        result = np.zeros(2)
        result[self._chosen] = values
        return result

    def among(self, pair: Array) -> Array:
        """Of something for tau and for eta, what the model has."""
        return pair[self._chosen]

    def maps(self) -> list[Map]:
        """What each parameter multiplies, as it acts on the period before."""
        return [(Map.identity(self.operator.size), self.operator.map)[j] for j in self._chosen]

    def carry(self, values: Array) -> Map:
        """A."""
        tau, eta = self.both(values)
        return tau * Map.identity(self.operator.size) + eta * self.operator.map

    def previous(self, y: Array) -> Array:
        """Each period's outcome before it."""
        return np.column_stack([self.initial, y[:, :-1]])

    def columns(self, y: Array) -> Array:
        return np.dstack([item @ self.previous(y) for item in self.maps()])

    def path(self, inverse: Map, values: Array, shocks: Array) -> Array:
        """The outcomes from the first period on, given S^-1 and all else that moves them."""
        shocks = shocks.copy()
        shocks[:, 0] += self.carry(values) @ self.initial
        return _accumulate(inverse, self.carry(values), shocks)

    def response(self, inverse: Map, values: Array) -> Map:
        """The change in that path by the shocks, over all cells."""
        carry = self.carry(values)
        shape = self.operator.size, self.periods, -1

        def forward(x: Array) -> Array:
            return _accumulate(inverse, carry, x.reshape(shape)).reshape(x.shape)

        def backward(x: Array) -> Array:
            reverse = _accumulate(inverse.T, carry.T, x.reshape(shape)[:, ::-1])
            return reverse[:, ::-1].reshape(x.shape)

        return Map(self.operator.size * self.periods, forward, backward)

    def delay(self) -> Map:
        """Each cell's value in the period before, or zero."""
        shape = self.operator.size, self.periods, -1

        def shifted(x: Array, steps: int) -> Array:
            grid = np.roll(x.reshape(shape), steps, axis=1)
            grid[:, min(steps, 0)] = 0
            return grid.reshape(x.shape)

        size = self.operator.size * self.periods
        return Map(size, lambda x: shifted(x, 1), lambda x: shifted(x, -1))

    def roots(self, lam: float, values: Array, eigenvalues: Array) -> Array:
        """The eigenvalues of S^-1 A at those of W."""
        tau, eta = self.both(values)
        return (tau + eta * eigenvalues) / (1 - lam * eigenvalues)

    def largest_root(self, lam: float, values: Array) -> float:
        """The spectral radius of S^-1 A. The process is stable if that is below one."""
        operator = self.operator
        # The ends of an interval, or of a disc around the spectrum, give the largest modulus in it.
        ends = np.array([operator.spectrum.low, operator.spectrum.high])
        eigenvalues = operator.eigenvalues if operator.method == "eigen" else ends
        return float(np.abs(self.roots(lam, values, eigenvalues)).max())

    def traces(self, lam: float, values: Array, count: int) -> Array:
        """tr B_s and tr W B_s (rows), for s below `count`."""
        nodes = self.rule.nodes
        powers = np.vander(self.roots(lam, values, nodes), count, increasing=True).T
        return self.rule.trace(np.array([powers, powers * nodes]) / (1 - lam * nodes))

    def means(self, lam: float, values: Array, count: int) -> Array:
        """The mean row sums of the same matrices."""
        operator = self.operator
        if (total := operator.row_sum) is not None:
            sums = self.roots(lam, values, np.array(total)) ** np.arange(count) / (1 - lam * total)
            return np.outer([1, total], sums)
        pulse = np.zeros((operator.size, count))
        pulse[:, 0] = 1
        sums = _accumulate(operator.resolvent(lam), self.carry(values), pulse)
        return np.array([sums.mean(axis=0), (operator.map @ sums).mean(axis=0)])

    def bias(self, lam: float, values: Array) -> tuple[float, Array]:
        """tr(P D) for lambda and for the time lags, where P projects on the effects (Yang 2018)."""
        periods = self.periods
        traces = self.traces(lam, values, periods)
        of_time_effects = 0.0
        if self.has_time_effects:
            means = self.means(lam, values, periods)
            traces = traces - means
            of_time_effects = periods * means[1, 0]
        # An entity's mean holds T - s of the pairs of periods that are s apart.
        shares = 1 - np.arange(periods) / periods
        return of_time_effects + traces[1] @ shares, self.among(traces[:, :-1] @ shares[1:])


def _accumulate(inverse: Map, carry: Map, shocks: Array) -> Array:
    """y_t = S^-1 (A y_t-1 + shock_t), from nothing before the first."""
    result = np.empty(shocks.shape)
    latest = np.zeros(shocks[:, 0].shape)
    for period in range(shocks.shape[1]):
        latest = result[:, period] = inverse @ (carry @ latest + shocks[:, period])
    return result
