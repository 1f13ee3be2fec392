"""Neighbours among points, in the plane or on the globe."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import spatial

from .._messages import check_count, listing
from .._typing import Array
from ..exceptions import SizeError, WeightsError
from ..linalg._operator import DENSE_LIMIT
from ._graphs import from_links, unit_labels

if TYPE_CHECKING:
    from libpysal.graph import Graph


_EARTH_RADIUS_KM = 6371.0088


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


def _coordinates(points: Any, ids: Any, lonlat: bool | None) -> tuple[Array, pd.Index, bool]:
    """Points in the plane, or on the unit sphere, where chords order like great circles."""
    labels, geographic = unit_labels(points, ids), False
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
