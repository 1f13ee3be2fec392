"""Common weights matrices, as row-standardised libpysal graphs."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from .._messages import check_choice, check_count, listing
from .._typing import Array
from ..exceptions import SizeError, WeightsError
from ..linalg._operator import DENSE_LIMIT
from ._intake import Weights

if TYPE_CHECKING:
    from libpysal.graph import Graph

_EARTH_RADIUS_KM = 6371.0088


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


def knn(points: Any, k: int, *, ids: Any = None, lonlat: bool | None = None) -> "Graph":
    """Each unit's k nearest others are its neighbours.

    Ties for the last place, as on a regular grid, are broken arbitrarily.

    Parameters
    ----------
    points : GeoDataFrame, GeoSeries, DataFrame or array
        Geometries (polygons count by their centroids), or columns of coordinates.
    k : int
    ids : str or sequence, optional
        A column name, or the ids themselves. By default the index.
    lonlat : bool, optional
        Whether the coordinates are longitude and latitude in degrees, in that order, which
        calls for great-circle distances. By default true for a geographic CRS, and for
        columns named like ``lon`` and ``lat``.

    Returns
    -------
    libpysal.graph.Graph

    Examples
    --------
    >>> import spreg_eff as se
    >>> capitals = se.datasets.oecd().capitals
    >>> sorted(se.weights.knn(capitals[["lon", "lat"]], 2).neighbors["PRT"])
    ['ESP', 'FRA']
    """
    coordinates, labels, _ = _coordinates(points, ids, lonlat)
    check_count("k", k)
    size = len(labels)
    if k >= size:
        raise ValueError(f"k must be below the number of units, {size}.")
    found = spatial.KDTree(coordinates).query(coordinates, k + 1)[1]
    # Among coincident points a unit need not come first in its own list.
    own_last = np.argsort(found == np.arange(size)[:, None], axis=1, kind="stable")
    neighbors = np.take_along_axis(found, own_last, axis=1)[:, :k]
    return from_links(np.arange(size).repeat(k), neighbors.ravel(), labels)


def inverse_distance(
    points: Any,
    *,
    power: float = 1.0,
    cutoff: float | None = None,
    ids: Any = None,
    lonlat: bool | None = None,
) -> "Graph":
    """Weights that fall with distance, as ``distance ** -power``.

    Parameters
    ----------
    points, ids, lonlat
        As for :func:`knn`.
    power : float
    cutoff : float, optional
        Units further apart are not neighbours; in kilometres for longitude and latitude.
        Without it W is dense, and limited to 8,000 units.

    Returns
    -------
    libpysal.graph.Graph

    Examples
    --------
    >>> import spreg_eff as se
    >>> se.weights.inverse_distance(se.datasets.oecd().capitals[["lon", "lat"]]).n_edges
    552
    """
    coordinates, labels, on_sphere = _coordinates(points, ids, lonlat)
    if cutoff is None and len(labels) > DENSE_LIMIT:
        raise SizeError(f"Past {DENSE_LIMIT:,} units inverse_distance needs a cutoff=, or use knn.")
    if cutoff is not None and not cutoff > 0:
        raise ValueError(f"cutoff must be positive, not {cutoff!r}.")
    if not 0 <= power < np.inf:
        raise ValueError(f"power must be zero or more, as in distance ** -power, not {power!r}.")
    reach = np.inf if cutoff is None else cutoff
    if on_sphere and reach < np.pi * _EARTH_RADIUS_KM:
        reach = 2 * np.sin(reach / _EARTH_RADIUS_KM / 2)
    first, second = spatial.KDTree(coordinates).query_pairs(reach, output_type="ndarray").T
    distances = np.linalg.norm(coordinates[first] - coordinates[second], axis=1)
    if np.any(distances == 0):
        pairs = zip(labels[first[distances == 0]], labels[second[distances == 0]], strict=True)
        raise WeightsError(
            f"The units {listing(pairs)} are at the same place, so their weight would be infinite. "
            "Merge or separate them, or use knn."
        )
    weights = (np.arcsin(np.minimum(distances / 2, 1)) if on_sphere else distances) ** -power
    return from_links(
        np.append(first, second), np.append(second, first), labels, np.tile(weights, 2)
    )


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
    labels, codes = _labels(groups, None), groups.factorize()[0]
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


def _labels(table: Any, ids: Any) -> pd.Index:
    if isinstance(ids, str):
        if ids not in getattr(table, "columns", ()):
            raise ValueError(f"ids={ids!r} is not a column of the table.")
        ids = table[ids]
    default = table.index if isinstance(table, pd.Series | pd.DataFrame) else range(len(table))
    if ids is None and isinstance(default, pd.MultiIndex):
        raise WeightsError("The index has several levels. Pass the units' ids as ids=.")
    both_indexed = isinstance(ids, pd.Series) and isinstance(default, pd.Index)
    if both_indexed and not ids.index.equals(default):
        raise WeightsError("ids has another index than the table. Put both in the same order.")
    labels = pd.Index(default if ids is None else ids)
    if len(labels) != len(table) or labels.has_duplicates or labels.hasnans:
        raise WeightsError("Each unit needs an id of its own. Reset the index, or pass ids=.")
    return labels


def _contiguity(geometry: Any, ids: Any, rook: bool) -> "Graph":
    from libpysal.graph import Graph

    if not hasattr(geometry, "geom_type") or (geometry.geom_type == "Point").any():
        raise TypeError(
            "Contiguity needs a GeoDataFrame or GeoSeries of polygons. For points use knn."
        )
    labels = _labels(geometry, ids)
    if (bad := np.asarray(geometry.geom_type.isna() | geometry.is_empty)).any():
        raise WeightsError(f"The units {listing(labels[bad])} have no geometry. Fill or drop them.")
    graph = Graph.build_contiguity(geometry.geometry.reset_index(drop=True), rook=rook)
    return as_graph(graph.sparse, labels)


def _coordinates(points: Any, ids: Any, lonlat: bool | None) -> tuple[Array, pd.Index, bool]:
    """Points in the plane, or on the unit sphere, where chords order like great circles."""
    labels, geographic = _labels(points, ids), False
    if hasattr(points, "geom_type"):
        import shapely

        centres = shapely.centroid(points.geometry.to_numpy())
        centres[shapely.is_empty(centres)] = None
        geographic = bool(points.crs and points.crs.is_geographic)
        points = np.column_stack([shapely.get_x(centres), shapely.get_y(centres)])
    elif isinstance(points, pd.DataFrame):
        points = points.drop(columns=ids) if isinstance(ids, str) else points
        _check_only_coordinates(points.columns)
        names = [str(name).lower()[:3].replace("lng", "lon") for name in points.columns]
        geographic = sorted(names) == ["lat", "lon"]
        points = points.iloc[:, ::-1] if names == ["lat", "lon"] else points
    try:
        values = np.asarray(points, dtype=float).reshape(len(labels), -1)
    except (TypeError, ValueError):
        raise TypeError("Pass geometries, or only the columns of coordinates.") from None
    if (bad := ~np.isfinite(values).all(axis=1)).any():
        raise WeightsError(
            f"The units {listing(labels[bad])} have no coordinates. Fill or drop them."
        )
    if not (geographic if lonlat is None else lonlat):
        return values, labels, False
    if values.shape[1] != 2 or np.any(np.abs(values) > [360, 90]):
        raise ValueError("These are not longitudes and latitudes in degrees. Pass lonlat=False.")
    lon, lat = np.radians(values).T
    return (
        np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]),
        labels,
        True,
    )


def _check_only_coordinates(columns: pd.Index) -> None:
    """Refuse a whole table, in which every variable would count as a coordinate."""
    names = {str(name).lower() for name in columns}
    on_map = names & {"lon", "long", "lng", "longitude"} and names & {"lat", "latitude"}
    if len(columns) > 2 and (on_map or {"x", "y"} <= names) and names != {"x", "y", "z"}:
        raise WeightsError(
            f"The table has the columns {listing(columns)}. Pass only those of the coordinates."
        )


def from_links(
    focal: Array, neighbor: Array, labels: pd.Index, weights: Array | None = None
) -> "Graph":
    weights = np.ones(len(focal)) if weights is None else weights
    return as_graph(
        sparse.coo_array((weights, (focal, neighbor)), (len(labels), len(labels))), labels
    )


def as_graph(links: Any, labels: pd.Index | None = None) -> "Graph":
    """Row-standardise the links and label them, keeping the units in order."""
    from libpysal.graph import Graph

    matrix = sparse.csr_array(links, dtype=float, copy=True)
    matrix.eliminate_zeros()
    weights = Weights(matrix, labels).normalized("row")
    entries, islands = weights.matrix.tocoo(), weights.islands
    # A Graph marks an island by a zero weight on itself.
    focal, neighbor = np.append(entries.row, islands), np.append(entries.col, islands)
    order = np.lexsort((neighbor, focal))
    labels = pd.RangeIndex(weights.size) if labels is None else labels
    # Graph.sparse and Graph.lag follow the order of the levels, which from_arrays would sort.
    index = pd.MultiIndex(
        [labels, labels], [focal[order], neighbor[order]], names=["focal", "neighbor"]
    )
    values = np.append(entries.data, np.zeros(len(islands)))[order]
    return Graph(pd.Series(values, index, name="weight"), transformation="R", is_sorted=True)
