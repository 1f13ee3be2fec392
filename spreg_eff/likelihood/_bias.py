"""The second-order bias of Gaussian maximum likelihood, under any i.i.d. errors.

With s the score, A = -E ds, V = ds + A, K = E d2s and B = Var s,

    bias = A^-1 (E[V A^-1 s] + K : (A^-1 B A^-1) / 2).

Each expectation is a covariance of two linear-quadratic forms.
"""

from itertools import combinations_with_replacement, permutations

import numpy as np

from .._typing import Array
from ..linalg._small import inverse
from ._core import Likelihood
from ._expansion import Expansion
from ._forms import Form, Moments, covariance, geometry


def second_order_bias(lik: Likelihood, params: Array, moments: Moments) -> Array:
    """The bias at `params` for errors with these moments."""
    count, first_moving = lik.count, lik.at.beta.stop
    expansion = Expansion(lik, params)
    zero = np.zeros(lik.y.shape)
    offsets = [zero if (b := expansion.offset([j])) is None else b for j in range(count)]
    matrices = [expansion.matrix([j]) for j in range(count)]

    # With the minus signs left off: s_j = b_j'z + z'E_j z, and V_jk is the sum of three parts,
    # each kept apart because K combines them differently.
    forms = [Form(offset, matrix) for offset, matrix in zip(offsets, matrices, strict=True)]
    pairs = [p for p in combinations_with_replacement(range(count), 2) if p[1] >= first_moving]
    where = {}
    for j, k in pairs:
        left, right = matrices[j], matrices[k]
        assert right is not None
        crossed = right.T @ offsets[j] + (0 if left is None else left.T @ offsets[k])
        where[j, k] = where[k, j] = len(forms)
        forms += [
            Form(expansion.offset([j, k]), expansion.matrix([j, k])),
            Form(crossed, None if left is None else left.T @ right),
            Form(map=None if left is None else 0.5 * (left @ right + right @ left)),
        ]
    shape = geometry(lik, forms)
    actual = covariance(shape, moments)[:, :count]
    normal = covariance(shape, Moments.of_cumulants())[:, :count]
    traces = (shape.inner + shape.dd)[:, :count]

    with_score, second, cubic = np.zeros((3, count, count, count))
    for (j, k), row in where.items():
        with_score[j, k] = actual[row] + actual[row + 1]
        second[j, k], cubic[j, k] = normal[row], traces[row + 2]
    # E loglik has the cubic term -b1'b2 - tr(E1'E2) - tr(E1 E2) + tr(E1^3) / 3.
    third = sum((cubic / 3 - second / 2).transpose(order) for order in permutations(range(3)))
    bread = inverse(normal[:count])
    spread = bread @ actual[:count] @ bread
    return bread @ (
        np.einsum("ijk,jk->i", with_score, bread) + np.einsum("ijk,jk->i", third, spread) / 2
    )
