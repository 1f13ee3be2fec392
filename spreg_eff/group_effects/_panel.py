"""The effects that a panel's `effects` names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._messages import check_choice
from .._typing import Array
from ..exceptions import DataError, UnsupportedError
from ..filters._base import Filter
from ..filters._transformed import OnContrasts
from ..linalg._contrasts import Contrasts, Helmert, OffDirection
from ..linalg._map import Map
from ..linalg._row_sums import common_row_sum
from ._base import CrossSection, Effects, WeightsInUse


class Pooled(Effects):
    """No effects: the periods are further draws from one model, with its own intercept."""

    name = "pooled"
    covers_new_periods = True


class EntityEffects(Effects):
    """A constant for each unit."""

    name = "entity"
    terms: tuple[str, ...] = ("entity",)
    covers_new_periods = True

    def period_contrasts(self) -> Contrasts:
        return Helmert(self.periods)

    def check(self, weights: WeightsInUse) -> None:
        if self.periods < 2:
            raise DataError(
                "Entity effects need at least two periods. For one, use a cross-section model."
            )

    def by_unit(self, cells: Array) -> Array:
        return cells.mean(axis=1)


class TimeEffects(Effects):
    """A constant for each period."""

    name = "time"
    terms: tuple[str, ...] = ("time",)

    def unit_contrasts(self) -> Contrasts:
        return OffDirection(self.root_weights)  # where weighting has taken the constant

    def has_contrasts_under(self, matrices: Sequence[Any]) -> bool:
        return all(common_row_sum(matrix) is not None for matrix in matrices)

    def on_contrasts(self, item: Filter) -> Filter:
        return OnContrasts.of(item, self.over_units)

    def log_jacobian(self) -> float:
        # Of the determinant of the weights, the direction that was left out takes their mean.
        lost = np.log(np.mean(self.root_weights**2)) / 2
        return super().log_jacobian() - self.over_periods.kept * float(lost)

    @property
    def _averaging(self) -> Array:
        return self.root_weights**2 / np.sum(self.root_weights**2)

    def by_period(self, cells: Array) -> Array:
        return self._averaging @ cells

    def error_variance(self, spread: Array, response: Array, colouring: Map) -> Array:
        # A time effect errs by its period's mean disturbance, less what entity effects took.
        of_mean = np.sum((colouring.T @ self._averaging) ** 2)
        shared = np.outer(response**2 * of_mean, self.over_periods.shares())
        return super().error_variance(spread, response, colouring) + shared


class TwoWayEffects(EntityEffects, TimeEffects):
    """Both. The entity effects carry the overall level, and the time effects sum to zero."""

    name = "twoway"
    terms = ("entity", "time")
    covers_new_periods = False

    def by_period(self, cells: Array) -> Array:
        levels = super().by_period(cells)
        return levels - levels.mean()


class RandomEffects(EntityEffects):
    """A draw for each unit, beside the spatial errors (Baltagi, Song and Koh 2003)."""

    name = "random"
    is_random = True

    def has_contrasts_under(self, matrices: Sequence[Any]) -> bool:
        return False


class FilteredRandomEffects(RandomEffects):
    """A draw for each unit, inside the spatial errors (Kapoor, Kelejian and Prucha 2007)."""

    name = "random_kkp"
    spills_over = True


KINDS: dict[str | None, type[Effects]] = {
    kind.name: kind
    for kind in (
        EntityEffects,
        TimeEffects,
        TwoWayEffects,
        Pooled,
        RandomEffects,
        FilteredRandomEffects,
    )
}


def panel_effects(given: Any) -> type[Effects]:
    """The kind that a panel's `effects` names, or is."""
    if isinstance(given, type) and issubclass(given, Effects):
        return given
    check_choice("effects", given, KINDS)
    return KINDS[given]


def is_built_in(effects: Effects) -> bool:
    return type(effects) in (CrossSection, *KINDS.values())


def saved_name(effects: Effects) -> str | None:
    if not is_built_in(effects):
        raise UnsupportedError(
            "Saved files and pickles hold the effects by name, and so only the kinds in "
            f"group_effects.KINDS. List {type(effects).__name__} there, or use "
            "save(..., remove_data=True)."
        )
    return effects.name


def from_saved_name(name: str | None, units: int, periods: int) -> Effects:
    if name is None and periods != 1:
        raise ValueError("its parts do not agree on effects")
    return (CrossSection if name is None else KINDS[name])(units, periods)
