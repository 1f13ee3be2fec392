"""The regular designs of simulation studies: grids, groups and circles."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import check_choice, check_count, listing
from ..exceptions import WeightsError
from ._graphs import as_graph, unit_labels

if TYPE_CHECKING:
    from libpysal.graph import Graph


def lattice(rows: int, columns: int, kind: str = "rook", *, torus: bool = False) -> "Graph":
    """A regular grid, numbered row by row from zero.

    Parameters
    ----------
    rows, columns : int
    kind : {"rook", "queen"}
    torus : bool
        Whether opposite edges are joined.

    Returns
    -------
    libpysal.graph.Graph

    Examples
    --------
    >>> import spreg_eff as se
    >>> se.weights.lattice(4, 6, "queen", torus=True).n_edges
    192
    """
    check_count("rows", rows)
    check_count("columns", columns)
    check_count("rows times columns", rows * columns, 2)
    check_choice("kind", kind, ("rook", "queen"))
    down, across = _chain(rows, 1, torus), _chain(columns, 1, torus)
    links = sparse.kronsum(across, down)
    return as_graph(links + sparse.kron(down, across) if kind == "queen" else links)


def blocks(groups: Any, size: int | None = None) -> "Graph":
    """Everyone in a group is a neighbour of everyone else in it.

    Parameters
    ----------
    groups : int, sequence or Series
        A group label for each unit (a Series gives its index as ids), or with `size` the
        number of groups.
    size : int, optional
        The number of units in each group.

    Returns
    -------
    libpysal.graph.Graph

    References
    ----------
    Case (1991).

    Examples
    --------
    >>> import spreg_eff as se
    >>> se.weights.blocks(["a", "a", "b", "b", "b"]).n_edges, se.weights.blocks(8, 12).n
    (8, 96)
    """
    if size is not None or np.ndim(groups) == 0:
        check_count("groups", groups)
        check_count("size", size, 2)
        groups = np.arange(groups).repeat(size or 0)
    groups = pd.Series(groups)
    labels, codes = unit_labels(groups, None), groups.factorize()[0]
    if np.any(codes < 0):
        raise WeightsError(f"The units {listing(labels[codes < 0])} have no group. Give each one.")
    members = sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    return as_graph(members @ members.T - sparse.identity(len(codes)), labels)


def circulant(n: int, k: int = 1) -> "Graph":
    """Units on a circle, each with the k before it and the k after it as neighbours.

    Parameters
    ----------
    n, k : int

    Returns
    -------
    libpysal.graph.Graph

    References
    ----------
    Kelejian and Prucha (1999); Kyriacou, Phillips and Rossi (2017) use ``k=2``.

    Examples
    --------
    >>> import spreg_eff as se
    >>> se.weights.circulant(30, 2).neighbors[0]
    (1, 2, 28, 29)
    """
    check_count("k", k)
    check_count("n", n, 2 * k + 1)
    return as_graph(_chain(n, k, True))


def _chain(size: int, reach: int, closed: bool) -> Any:
    first = np.arange(size).repeat(reach)
    second = first + np.tile(np.arange(1, reach + 1), size)
    keep = (second < size) | (closed and size > 2)
    links = sparse.coo_array(
        (np.ones(keep.sum()), (first[keep], second[keep] % size)), (size, size)
    )
    return links + links.T
