"""Algebra on parameter-sized matrices, unaffected by the units of the regressors."""

import numpy as np

from .._typing import Array
from ..exceptions import IdentificationError
from ._probes import column_dots
from ._wide import gram


def equilibrate(matrix: Array) -> tuple[Array, Array]:
    """Scale a symmetric matrix, or each of a stack, to a unit diagonal; also return the scales."""
    scale = np.sqrt(np.abs(matrix.diagonal(0, -2, -1)))
    scale = np.where(scale > 0, scale, 1.0)
    return matrix / (scale[..., None] * scale[..., None, :]), scale


def inverse(matrix: Array) -> Array:
    """Invert a positive definite matrix, and refuse one that is not."""
    if matrix.size == 0:
        return matrix
    scaled, scale = equilibrate(matrix)
    values, vectors = np.linalg.eigh(np.nan_to_num(scaled))
    # An eigenvalue this small beside the largest is within the rounding of zero.
    if not values[0] > 1e-15 * values[-1]:
        raise IdentificationError(
            "The information matrix is singular or indefinite at these estimates, so standard "
            "errors cannot be computed. Centre variables with a large mean, remove nearly "
            "collinear regressors, or fit a simpler model."
        )
    return (vectors / values) @ vectors.T / np.outer(scale, scale)


def solve(matrix: Array, right: Array) -> Array:
    """Solve a square system whose rows and columns may be in very different units."""
    rows = np.ones(len(matrix))
    # Balance rows and columns in turn. Pivoting needs only the row scales, and only roughly.
    for _ in range(8):
        columns = 1 / np.linalg.norm(rows[:, None] * matrix, axis=0)
        rows = 1 / np.linalg.norm(matrix * columns, axis=1)
    return np.linalg.solve(rows[:, None] * matrix, (right.T * rows).T)


def whitener(covariance: Array, tolerance: float = 1e-10) -> Array:
    """A matrix T with T' covariance T = I, leaving out redundant directions."""
    scaled, scale = equilibrate(covariance)
    values, vectors = np.linalg.eigh(scaled)
    keep = values > tolerance * values.max(initial=0.0)
    return vectors[:, keep] / np.sqrt(values[keep]) / scale[:, None]


def least_squares(x: Array, y: Array) -> Array:
    """The coefficients of y (a vector or columns) on the columns of x."""
    if x.shape[1] == 0:
        return np.zeros((0, *y.shape[1:]))
    # Normal equations with one refinement: several times faster than QR on tall data.
    root = whitener(gram(x), 1e-15)
    coefficients = root @ (root.T @ (x.T @ y))
    return coefficients + root @ (root.T @ (x.T @ (y - x @ coefficients)))


def residualize(x: Array, y: Array) -> Array:
    """What the columns of x leave unexplained of y."""
    return y - x @ least_squares(x, y)


def basis(x: Array) -> Array:
    """Orthonormal columns with the span of x."""
    # Whitening x'x squares the condition number, so a second pass restores orthogonality. The first
    # drops columns that add less than 1e-7 of their length.
    rough = x @ whitener(x.T @ x, 1e-14)
    return rough @ whitener(rough.T @ rough)


def full_basis(x: Array) -> Array:
    """As `basis`, for columns that are known to be independent, however narrowly."""
    span = basis(x)
    return span if span.shape[1] == x.shape[1] else np.linalg.qr(x)[0]


def spread_out(columns: Array) -> Array:
    """Columns with the same span, whose variation is orthonormal as far as they have any.

    Beside its mean, or beside its own square, what a variable adds can pass for rounding.
    """
    centred = columns - columns.mean(axis=0)
    products = centred.T @ centred
    # The floor keeps the rounding of a constant small.
    scale = np.sqrt(np.diagonal(products) + 1e-16 * column_dots(columns, columns))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(products / np.outer(scale, scale))
    values = np.where(values > 1e-14 * values.max(initial=1.0), values, 1.0)
    return columns @ (vectors / np.sqrt(values) / scale[:, None])


def added_to(x: Array, columns: Array) -> Array:
    """Orthonormal directions that `spread_out` columns add to the span of x."""
    # One pass leaves too much of a column that nearly collinear ones span.
    left = residualize(x, residualize(x, columns))
    values, vectors = np.linalg.eigh(left.T @ left)
    return basis(left @ vectors[:, values > max(1e-13, 1e-14 * values.max(initial=0.0))])
