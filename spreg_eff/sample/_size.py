"""Refusing a design that is too large for the work that will be done with it."""

from .._memory import check_memory

# Peak memory in multiples of the design's own bytes, measured on 150 to 400 dummies.
COPIES_IN_FIT = 8
COPIES_IN_PREDICTION = 5


def check_fit_size(rows: int, columns: int, cause: str = "") -> None:
    """`cause` is the term with the most columns, if there is a formula."""
    widest = f"Most come from {cause}. " if cause else ""
    check_memory(
        8.0 * rows * columns * COPIES_IN_FIT,
        f"A fit with {rows:,} rows and {columns:,} columns",
        f"{widest}Use fewer columns, as with coarser groups. Pass a factor with many levels as "
        "absorb=, which makes no dummies.",
    )


def check_prediction_size(rows: int, columns: int) -> None:
    check_memory(
        8.0 * rows * columns * COPIES_IN_PREDICTION,
        f"A prediction for {rows:,} rows with {columns:,} columns",
        "Predict fewer rows at a time, or fit a model with fewer columns.",
    )
