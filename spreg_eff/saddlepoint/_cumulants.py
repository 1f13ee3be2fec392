"""Four cumulants of a smooth function of the Gaussian ML estimate, in closed form.

With s the score, V and U its centred first and second derivatives, K and L the means of its
second and third, and units in which the information is the identity, the estimate's error is
a1 + a2 + a3 + ..., where

    a1 = s,  a2 = V a1 + K[a1, a1] / 2,  a3 = V a2 + K[a1, a2] + U[a1, a1] / 2 + L[a1, a1, a1] / 6.

s, V and U are linear-quadratic forms in the errors. Written in an orthonormal basis xi of such
forms, the function's error is a cubic polynomial in xi, whose cumulants are kept to the order
that an Edgeworth expansion needs.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement, permutations
from math import factorial

import numpy as np
from scipy import linalg

from .._typing import Array
from ..exceptions import SizeError
from ..likelihood._core import Likelihood
from ..likelihood._expansion import Expansion
from ..linalg._small import inverse
from ._dense import dot, symmetric

_MOST_ENTRIES = 6e7


def _taylor(lik: Likelihood, expansion: Expansion, order: int) -> tuple[Array, Array]:
    """The coefficients of b (by all parameters) and of E (by all but the slopes)."""
    slopes, units = lik.at.beta.stop, len(lik.y)
    offsets = np.zeros((lik.count,) * order + lik.y.shape)
    matrices = np.zeros((lik.count - slopes,) * order + (units, units))
    for wrt in combinations_with_replacement(range(lik.count), order):
        if order > 1 and wrt[1] < slopes:
            continue
        offset, matrix = expansion.offset(wrt), expansion.matrix(wrt)
        where = tuple(np.array(list(set(permutations(wrt)))).T)
        if offset is not None:
            offsets[where] = offset / factorial(order)
        if matrix is not None:
            matrices[tuple(axis - slopes for axis in where)] = matrix.dense() / factorial(order)
    return offsets, matrices


def _derivative(coefficients: Array, order: int) -> Array:
    """From a polynomial's coefficients, on the first `order` axes, to its derivatives."""
    rest = range(order, coefficients.ndim)
    return np.sum(
        [coefficients.transpose(*axes, *rest) for axes in permutations(range(order))], axis=0
    )


class _Polynomial:
    """The tensors of the expansion, and the basis xi."""

    def __init__(self, lik: Likelihood, params: Array) -> None:
        count, slopes, periods = lik.count, lik.at.beta.stop, lik.periods
        moving = count - slopes
        if max(count**3 * lik.y.size, moving**3 * len(lik.y) ** 2, 24 * count**4) > _MOST_ENTRIES:
            raise SizeError(
                f"The expansion is too large for {count} parameters and {lik.y.size:,} "
                "observations. Use saddlepoint_test, which has no such limit, or the ordinary "
                "test."
            )
        expansion = Expansion(lik, params)
        (b1, e1), (b2, e2), (b3, e3) = (_taylor(lik, expansion, order) for order in (1, 2, 3))

        def pad(tensor: Array, axes: int) -> Array:
            return np.pad(tensor, [(slopes, 0)] * axes + [(0, 0)] * (tensor.ndim - axes))

        def flip(matrices: Array) -> Array:
            return matrices.swapaxes(-1, -2)

        # loglik = -|b + (I + E) z|^2 / 2 + log|I + E|: first its mean, order by order.
        squares = e1[:, None] @ e1
        cubic = -dot(b1, b2) + periods * pad(
            dot(squares, flip(e1)) / 3 - 2 * dot(symmetric(e1), e2), 3
        )
        quartic = (
            -2 * dot(symmetric(e1), e3)
            - dot(symmetric(e2), e2)
            + dot(squares, flip(e2 - squares / 4))
        )
        quartic = -dot(b1, b3) - dot(b2, b2) / 2 + periods * pad(quartic, 4)

        # Then its random part. s and V span the basis; U matters only through its projection.
        linear2 = _derivative(-b2 - pad(flip(e1)[:, None] @ b1, 1), 2)
        linear3 = -b3 - pad(flip(e1)[:, None, None] @ b2, 1) - pad(flip(e2)[:, :, None] @ b1, 2)
        matrices2 = _derivative(-symmetric(e2) - flip(e1)[:, None] @ e1 / 2, 2)
        linear = np.concatenate([-b1, linear2.reshape(-1, *lik.y.shape)])
        self.matrices = np.concatenate([-symmetric(e1), matrices2.reshape(-1, *e1.shape[1:])])
        eye = np.eye(len(self.matrices))
        mix = np.vstack(
            [
                pad(eye[:moving], 1),
                pad(eye[moving:].reshape(moving, moving, -1), 2).reshape(count**2, -1),
            ]
        )
        gram = dot(linear, linear) + 2 * periods * mix @ dot(self.matrices, self.matrices) @ mix.T

        self.root = np.linalg.cholesky(inverse(gram[:count, :count]))
        whiten = linalg.block_diag(self.root, np.kron(self.root, self.root))
        values, vectors = np.linalg.eigh(whiten.T @ gram @ whiten)
        keep = values > 1e-12 * values[-1]
        basis = whiten @ vectors[:, keep] / np.sqrt(values[keep])
        self.linear, self.mix, self.periods = (
            np.tensordot(basis.T, linear, 1),
            basis.T @ mix,
            periods,
        )
        loadings = vectors[:, keep] * np.sqrt(values[keep])
        self.s, self.v = loadings[:count], loadings[count:].reshape(count, count, -1)
        third = dot(-e3 - flip(e1)[:, None, None] @ e2, self.matrices) @ self.mix.T
        self.u = self._whitened(dot(linear3, self.linear) + 2 * periods * pad(third, 3), 3)
        self.k, self.l = self._whitened(cubic, 3), self._whitened(quartic, 4)

    def _whitened(self, coefficients: Array, order: int) -> Array:
        tensor = _derivative(coefficients, order)
        for axis in range(order):
            tensor = np.moveaxis(np.tensordot(self.root.T, tensor, (1, axis)), 0, axis)
        return tensor

    def higher_cumulants(self, weights: Array) -> tuple[Array, float]:
        """For the form weights' xi: its joint cumulants with each pair in xi, and its fourth."""
        vector = np.tensordot(weights, self.linear, 1)
        matrix = np.tensordot(weights @ self.mix, self.matrices, 1)
        mixed = self.mix @ dot(self.matrices @ vector, self.linear)
        traces = self.mix @ dot(matrix @ self.matrices, self.matrices) @ self.mix.T
        third = (
            2 * (dot(self.linear, matrix @ self.linear) + mixed + mixed.T)
            + 8 * self.periods * traces
        )
        fourth = 48 * (
            np.sum((matrix @ vector) ** 2) + self.periods * np.sum((matrix @ matrix) ** 2)
        )
        return third, float(fourth)


def cumulants(lik: Likelihood, params: Array, function: Callable[[Array], float]) -> Array:
    """The first four cumulants of function(estimate), if `params` is the truth."""
    poly = _Polynomial(lik, params)
    gradient, hessian, third_derivative = differentiate(
        lambda x: function(params + poly.root @ x), lik.count
    )
    k, l, u = (np.tensordot(gradient, tensor, 1) for tensor in (poly.k, poly.l, poly.u))  # noqa: E741
    v = np.tensordot(gradient, poly.v, 1)
    linear = gradient @ poly.s
    quadratic = symmetric(v.T @ poly.s + poly.s.T @ (k + hessian) @ poly.s / 2)

    def cubic(xi: Array) -> float:
        a1 = poly.s @ xi
        a2 = (poly.v @ xi + poly.k @ a1 / 2) @ a1
        return float(
            (v @ xi + (k + hessian) @ a1) @ a2
            + a1 @ (u @ xi / 2 + l @ a1 / 6) @ a1
            + third_derivative(a1) / 6
        )

    size = np.linalg.norm(linear)
    direction = linear / size
    third, fourth = poly.higher_cumulants(linear)
    along = cubic(direction)
    # Cov(linear, cubic) by Isserlis: half the Laplacian of the cubic along `linear`.
    laplacian = sum(
        cubic(direction + e) + cubic(direction - e) - 2 * along for e in np.eye(len(linear))
    )
    bent = quadratic @ linear
    found = [
        function(params) + np.trace(quadratic),
        size**2
        + 2 * np.vdot(quadratic, third)
        + 2 * np.vdot(quadratic, quadratic)
        + size * laplacian,
        linear @ third @ linear + 6 * linear @ bent,
        fourth + 24 * bent @ third @ linear + 48 * bent @ bent + 24 * size**3 * along,
    ]
    return np.array(found)


def differentiate(
    function: Callable[[Array], float], count: int
) -> tuple[Array, Array, Callable[[Array], float]]:
    """The gradient, the Hessian and the third derivative along a direction, at zero."""
    step = 0.02
    axes = step * np.eye(count)

    def odd(x: Array) -> float:
        return function(x) - function(-x)

    def even(x: Array) -> float:
        return function(x) + function(-x)

    gradient = np.array([8 * odd(x) - odd(2 * x) for x in axes]) / (12 * step)
    hessian = np.array([[even(x + y) - even(x - y) for x in axes] for y in axes]) / (4 * step**2)
    if not np.isfinite(hessian.sum()) or gradient @ gradient <= 1e-12 * np.sum(hessian**2):
        raise ValueError(
            "The function must be smooth, with a non-zero gradient at the reference value."
        )
    return gradient, hessian, lambda x: (odd(2 * step * x) - 2 * odd(step * x)) / (2 * step**3)
