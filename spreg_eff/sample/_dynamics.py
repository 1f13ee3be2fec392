"""A dynamic panel's first period, and the order and spacing of its periods."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import listing
from .._typing import Array
from ..exceptions import DataError

LAGS: dict[Any, tuple[str, ...]] = {
    False: (),
    True: ("tau", "eta"),
    "time": ("tau",),
    "spacetime": ("eta",),
}
"""The parameters that each value of `dynamic` adds."""


class Dynamics(NamedTuple):
    """What a dynamic model conditions on."""

    names: tuple[str, ...]
    initial: Array
    """Each unit's outcome in the period before those that are fitted."""
    first_period: pd.Index
    """That period's label."""


def clock(periods: pd.Index) -> Array:
    """Each period as a number, on a scale where a regular series has equal steps."""
    if isinstance(periods, pd.CategoricalIndex):
        with suppress(DataError):
            return clock(pd.Index(np.asarray(periods), name=periods.name))
        if periods.ordered:
            return periods.codes.astype(float)
    elif isinstance(periods, pd.PeriodIndex):
        return periods.asi8.astype(float)
    elif periods.dtype.kind in "iuf":
        return periods.to_numpy(float)
    elif periods.dtype.kind == "m":
        return periods.total_seconds().to_numpy()
    elif periods.inferred_type in ("datetime64", "datetime", "date"):
        return _calendar(pd.DatetimeIndex(periods).tz_localize(None))
    else:
        with suppress(TypeError, ValueError):
            return pd.to_numeric(periods.astype(object)).to_numpy(float)
        text = periods.astype(str)
        if text.str.fullmatch(r"\d{4}-?Q[1-4]").all():
            return clock(pd.PeriodIndex(text, freq="Q"))
        if text.str.fullmatch(r"\d{4}-\d\d(-\d\d)?").all():
            with suppress(ValueError):
                return clock(pd.to_datetime(text, format="ISO8601"))
    raise DataError(
        f"A dynamic model needs the order and the spacing of the periods, and {periods.name!r} "
        f"holds text such as {listing(periods.unique(), 3)}. Make it numbers, dates or an ordered "
        "categorical."
    )


def _calendar(dates: pd.DatetimeIndex) -> Array:
    """Months if the dates are months apart, since those differ in days; and else days."""
    days = ((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy()
    steps = np.diff(np.unique(days))
    if np.any(steps < 28) or not (dates.is_month_end.all() or np.ptp(dates.day) <= 3):
        return days
    return (12 * dates.year + dates.month).to_numpy(float)


def check_even(periods: pd.Index) -> None:
    """Refuse distinct periods that do not follow each other in equal steps."""
    steps = np.diff(clock(periods))
    if np.any(steps <= 0):
        raise DataError(
            f"The periods sort as {listing(periods)}, which is not their order in time. Convert "
            f"{periods.name!r} to numbers or dates."
        )
    # Months as fractions of a year are often rounded to two decimals.
    if (is_long := steps > 1.15 * steps.min()).any():
        gap = int(is_long.argmax())
        raise DataError(
            "A dynamic model needs evenly spaced periods, and the step from "
            f"{listing(periods[gap : gap + 1])} to {listing(periods[gap + 1 : gap + 2])} is longer "
            "than others. Choose an even stretch with subset=. If the periods do follow each "
            "other, number them 1, 2, 3 and so on."
        )
