"""What every kind of effect can do: be removed, be counted, and be estimated afterwards."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..exceptions import UnavailableError, UnsupportedError
from ..filters._base import Filter
from ..linalg._contrasts import Contrasts, Everything
from ..linalg._map import Map


class WeightsInUse(NamedTuple):
    """What `Effects.check` needs in order to name a fault and a remedy that works."""

    matrices: Sequence[tuple[str, Any]]
    unit_ids: pd.Index
    normalize: str | None
    has_subset: bool
    """Whether the model takes subset=, as one from a formula does."""


class Effects:
    """Effects that orthonormal contrasts over units and over periods remove (Lee and Yu 2010).

    A subclass names itself and defines `period_contrasts`, or `unit_contrasts` with what
    `on_contrasts` lists. Grids are units x periods x anything. `root_weights` holds, for each unit,
    the root of its variance weight, by which the data are multiplied before they come to `remove`.
    """

    name: str | None
    terms: tuple[str, ...] = ()
    """How the model's equation writes the effects."""
    is_panel = True
    """Whether a row is known by its unit and its period, and not by its unit alone."""
    id_option = "entity"
    """The argument that names the units, for messages."""
    covers_new_periods = False
    """Whether a period outside the fit has the same effects as those inside."""
    needs_projection = False
    """Whether the likelihood must project the effects off, because no contrasts remove them."""
    is_random = False
    """Whether the entity effects are draws with the variance sigma2_entity."""
    spills_over = False
    """Whether random effects pass through the error filter, as the innovations do."""

    def __init__(self, units: int, periods: int, root_weights: Array | None = None) -> None:
        self.units = units
        self.periods = periods
        self.root_weights = np.ones(units) if root_weights is None else root_weights
        self.over_units = self.unit_contrasts()
        self.over_periods = self.period_contrasts()

    def unit_contrasts(self) -> Contrasts:
        return Everything(self.units)

    def period_contrasts(self) -> Contrasts:
        return Everything(self.periods)

    def weighted(self, root_weights: Array) -> "Effects":
        """The same effects, in data that are multiplied by these numbers."""
        return type(self)(self.units, self.periods, root_weights)

    def check(self, weights: WeightsInUse) -> None:
        """Refuse a sample from which these effects cannot be removed."""

    def has_contrasts_under(self, matrices: Sequence[Any]) -> bool:
        """Whether the contrasts remove the effects from the spatial lags too."""
        return True

    # The grid on which W acts.

    @property
    def shape(self) -> tuple[int, int]:
        return self.units, self.periods

    def place(self, unit: Array, period: Array) -> tuple[Array, Array]:
        """Where these cells are in that grid."""
        return unit, period

    def on_grid(self) -> "Effects":
        """The effects as the likelihood holds them."""
        return self

    # Removing them.

    @property
    def size(self) -> int:
        """The number of observations that are left."""
        return self.over_units.kept * self.over_periods.kept

    @property
    def is_estimated(self) -> bool:
        """Whether there are effects that take up observations, and that a prediction needs."""
        return self.size < self.units * self.periods

    @property
    def keeps_errors_independent(self) -> bool:
        """Contrasts mix the errors. They stay uncorrelated, but independent only if normal."""
        return not self.is_estimated

    @property
    def are_unit_levels(self) -> bool:
        """Whether they are just a constant for each unit."""
        return (
            self.size == self.units * (self.periods - 1)
            and self.over_units.kept == self.units
            and self.absorbs_intercept
        )

    @property
    def absorbs_intercept(self) -> bool:
        """Whether the effects span the constant, of which only rounding is then left."""
        ones = np.outer(self.root_weights / self.root_weights.max(), np.ones(self.periods))
        return np.allclose(self.remove(ones), 0, atol=1e-9)

    def remove(self, grid: Array) -> Array:
        """The contrasts of a grid, in which the effects cancel."""
        grid = self.over_periods.take(grid.swapaxes(0, 1)).swapaxes(0, 1)
        return np.ascontiguousarray(self.over_units.take(grid))

    def restore(self, contrasts: Array) -> Array:
        """The transpose of `remove`: the original layout, less the effects."""
        grid = self.over_periods.spread(contrasts.swapaxes(0, 1)).swapaxes(0, 1)
        return self.over_units.spread(grid)

    def on_contrasts(self, item: Filter) -> Filter:
        """A spatial filter as it acts once the effects are removed."""
        if self.over_units.kept < self.units:
            raise UnsupportedError(
                f"{type(self).__name__} has unit_contrasts, so it must define on_contrasts, "
                "log_jacobian and error_variance too, as TimeEffects does."
            )
        return item

    def log_jacobian(self) -> float:
        """What multiplying the data by `root_weights` adds to the log-likelihood."""
        return self.over_periods.kept * float(np.log(self.root_weights).sum())

    def mean_power_sum(self, order: int) -> float:
        """The factor from a cumulant of the errors to its mean over the restored residuals."""
        total = self.over_units.power_sum(order) * self.over_periods.power_sum(order)
        return total / (self.units * self.periods)

    def mean_squared_share(self) -> float:
        """The mean square of those residuals' variances, for errors of variance one."""
        return self.over_units.mean_squared_share() * self.over_periods.mean_squared_share()

    # Estimating them.

    def estimate(self, disturbances: Array) -> Array:
        """The effect in each cell: the weighted least-squares fit to S y - X beta."""
        roots = self.root_weights[:, None]
        weighted = roots * disturbances
        return (weighted - self.restore(self.remove(weighted))) / roots

    def by_unit(self, cells: Array) -> Array:
        """The entity effects in what `estimate` returned."""
        raise self.unreported("entity", "by_unit")

    def by_period(self, cells: Array) -> Array:
        """The time effects in what `estimate` returned."""
        raise self.unreported("time", "by_period")

    def unreported(self, term: str, method: str) -> UnavailableError:
        if term in self.terms:
            return UnavailableError(
                f"{type(self).__name__} must define {method} to report its {term} effects."
            )
        return UnavailableError(
            f"The model has no {term} effects. Use a panel with effects={term!r} or 'twoway'."
        )

    def error_variance(self, spread: Array, response: Array, colouring: Map) -> Array:
        """What the error of `estimate` adds to a prediction's variance, by unit and period.

        `spread` is that variance if the error were one period's disturbances, and `response` the
        prediction's change if every unit's effect rose by one. `colouring` makes disturbances
        from standardised innovations.
        """
        return np.outer(spread, 1 - self.over_periods.shares())

    # The summary.

    def facts(self) -> list[tuple[str, str]]:
        size = f"{self.units * self.periods:,} ({self.units:,} units, {self.periods} periods"
        if not self.is_estimated:
            return [("Observations", f"{size})"), ("Fixed effects", f"none ({self.name})")]
        size += f"; {self.size:,} after removing the effects)"
        return [("Observations", size), ("Fixed effects", str(self.name))]


class CrossSection(Effects):
    """One period, and no effects."""

    name = None
    is_panel = False
    id_option = "ids"
    covers_new_periods = True

    def facts(self) -> list[tuple[str, str]]:
        return [("Observations", f"{self.units:,}")]
