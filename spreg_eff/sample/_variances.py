"""Known relative variances of the innovations: Var(v_i) = sigma2 / weight_i."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from .._typing import Array
from ..exceptions import DataError
from ._arrays import as_columns
from ._design import without_faults
from ._rows import key_column


@dataclass(frozen=True, eq=False)
class VarianceWeights:
    """A positive weight for each row."""

    values: Array
    column: str | None
    """The column that they came from, which the rows of a prediction may have too."""
    implied: Array | None = None
    """The factor in `values` that comes from W in a CAR, and not from the user."""

    def take(self, rows: Array) -> "VarianceWeights":
        implied = None if self.implied is None else self.implied[rows]
        return VarianceWeights(self.values[rows], self.column, implied)

    @classmethod
    def read(
        cls, given: Any, frame: pd.DataFrame, labelled: bool, rows: Array
    ) -> "VarianceWeights":
        """Those of the chosen `rows`, from the name of a column or a value for every row."""
        values = _numbers(given, frame, labelled)[rows]
        faulty = ~(np.isfinite(values) & (values > 0))
        if faulty.any():
            raise DataError(
                f"var_weights must be positive and finite, and the rows "
                f"{listing(frame.index[rows][faulty])} have {listing(values[faulty])}. Mend them, "
                "or leave those rows out."
            )
        return cls(values, given if isinstance(given, str) else None)

    def fact(self) -> tuple[str, str]:
        source = "the given weights" if self.column is None else repr(self.column)
        return "Variance of v", f"sigma2 divided by {source}"


def rows_with_weights(
    given: Any, frame: pd.DataFrame, labelled: bool, rows: Array, missing: str
) -> Array:
    """The rows less those whose weight is missing, if they may be dropped."""
    if given is None:
        return rows
    gaps = ~np.isfinite(_numbers(given, frame, labelled)[rows])
    if not gaps.any():
        return rows
    return without_faults(rows, pd.DataFrame({"var_weights": gaps}, frame.index[rows]), missing)


def _numbers(given: Any, frame: pd.DataFrame, labelled: bool) -> Array:
    column = pd.Series(key_column(given, frame, "var_weights", labelled))
    return as_columns(column, "var_weights")[0][:, 0]
