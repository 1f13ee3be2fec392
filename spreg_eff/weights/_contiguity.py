"""Neighbours among polygons."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._messages import listing
from ..exceptions import WeightsError
from ._graphs import as_graph, unit_labels

if TYPE_CHECKING:
    from libpysal.graph import Graph


def rook(geometry: Any, *, ids: Any = None) -> "Graph":
    """Polygons that share an edge are neighbours.

    Parameters
    ----------
    geometry : GeoDataFrame or GeoSeries
    ids : str or sequence, optional
        A column name, or the ids themselves. By default the index.

    Returns
    -------
    libpysal.graph.Graph

    Examples
    --------
    >>> import geopandas, shapely, spreg_eff as se
    >>> cells = geopandas.GeoSeries(
    ...     [shapely.box(i, j, i + 1, j + 1) for i in (0, 1) for j in (0, 1)]
    ... )
    >>> se.weights.rook(cells).n_edges, se.weights.queen(cells).n_edges
    (8, 12)
    """
    return _contiguity(geometry, ids, rook=True)


def queen(geometry: Any, *, ids: Any = None) -> "Graph":
    """Polygons that share an edge or a corner are neighbours.

    Parameters
    ----------
    geometry : GeoDataFrame or GeoSeries
    ids : str or sequence, optional
        A column name, or the ids themselves. By default the index.

    Returns
    -------
    libpysal.graph.Graph

    Examples
    --------
    >>> import geopandas, shapely, spreg_eff as se
    >>> cells = geopandas.GeoSeries([shapely.box(0, 0, 1, 1), shapely.box(1, 1, 2, 2)])
    >>> se.weights.queen(cells).n_edges
    2
    """
    return _contiguity(geometry, ids, rook=False)


def _contiguity(geometry: Any, ids: Any, rook: bool) -> "Graph":
    from libpysal.graph import Graph

    if not hasattr(geometry, "geom_type") or (geometry.geom_type == "Point").any():
        raise TypeError(
            "Contiguity needs a GeoDataFrame or GeoSeries of polygons. For points use knn."
        )
    labels = unit_labels(geometry, ids)
    if (bad := np.asarray(geometry.geom_type.isna() | geometry.is_empty)).any():
        raise WeightsError(f"The units {listing(labels[bad])} have no geometry. Fill or drop them.")
    graph = Graph.build_contiguity(geometry.geometry.reset_index(drop=True), rook=rook)
    return as_graph(graph.sparse, labels)
