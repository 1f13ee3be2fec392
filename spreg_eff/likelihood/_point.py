"""The one model, R(rho) (S(lambda) y - X beta) = loc + scale z, at one value of its parameters."""

import numpy as np

from .._typing import Array
from ..filters._base import Filter


class Point:
    """The residuals of y (units x periods) given x (units x periods x regressors).

    `lags_of_y` holds W_j y along its last axis if the lag filter is autoregressive, which
    spares a product with W at every point.
    """

    def __init__(
        self,
        y: Array,
        x: Array,
        lags_of_y: Array | None,
        lag: tuple[Filter, Array],
        error: tuple[Filter, Array],
        beta: Array,
        loc: float,
        scale: float,
        offset: Array | None = None,
    ) -> None:
        self.y = y
        self.x = x
        self._lags_of_y = lags_of_y
        self.lag, self.lam = lag
        self.error, self.rho = error
        self.loc = loc
        self.scale = scale
        self.error_map = self.error.map(self.rho)
        """R."""
        self.trend = (x.reshape(y.size, -1) @ beta).reshape(y.shape)
        """X beta, and any `offset` such as the fitted effects."""
        if offset is not None:
            self.trend += offset
        self.disturbances = self._filtered_outcome() - self.trend
        """u = S y - X beta."""

    def _filtered_outcome(self) -> Array:
        """S y."""
        if self._lags_of_y is None:
            return self.lag.map(self.lam) @ self.y
        filtered = self.y
        for j, weight in enumerate(self.lam):
            filtered = filtered - weight * self._lags_of_y[:, :, j]
        return filtered

    def lag_slope(self, j: int) -> Array:
        """dS/dlambda_j y."""
        if self._lags_of_y is None:
            return self.lag.map(self.lam, (j,)) @ self.y
        return np.negative(self._lags_of_y[:, :, j])

    def innovations(self) -> Array:
        """v = R u."""
        return self.error_map @ self.disturbances

    def standardized(self) -> Array:
        """z = (v - loc) / scale, as a vector."""
        return (self.innovations().ravel() - self.loc) / self.scale
