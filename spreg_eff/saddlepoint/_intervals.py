"""Confidence intervals by inverting the r* test."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import optimize, special

from .._messages import Note, check_alpha, listing
from .._progress import track
from .._typing import Array
from ..estimators._search import Peak
from ..exceptions import IdentificationError, IntervalWarning, UnsupportedError
from ..likelihood._restriction import Restriction
from ._rstar import Deviate, Tangent


def confidence_intervals(
    full: Peak, positions: Sequence[int], alpha: float
) -> tuple[Array, list[Note]]:
    """The hull of each confidence set, and notes on those that are not plain intervals."""
    check_alpha(alpha)
    lik = full.lik
    if lik.has_loc and lik.constant is not None:
        raise UnsupportedError(
            "loc duplicates the intercept at rho = 0, so r* cannot be followed across the range. "
            "Use conf_int(), or build the model with location=False if the errors are symmetric."
        )
    tangent, limits, notes, plain = Tangent(full), [], [], []
    for j in track(positions, "Saddlepoint intervals"):
        pieces, fell_back = _confidence_set(tangent, j, special.ndtri(1 - alpha / 2))
        limits.append([pieces[0][0], pieces[-1][1]])
        name = lik.names[j]
        if len(pieces) > 1:
            parts = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in pieces)
            text = f"The confidence set for {name} is not one interval but {parts}."
            notes.append(Note(f"{text} The limits span them all.", IntervalWarning))
        if np.any(limits[-1] == lik.bounds[j]):
            notes.append(
                Note(f"The interval for {name} reaches the end of its range.", IntervalWarning)
            )
        plain += [name] * fell_back
    if plain:
        notes.append(Note(f"A limit for {listing(plain)} fell back to the plain likelihood ratio."))
    return np.array(limits), notes


def _confidence_set(
    tangent: Tangent, position: int, critical: float
) -> tuple[list[tuple[float, float]], bool]:
    full, lik = tangent.full, tangent.full.lik
    estimate, (low, high) = full.params[position], lik.bounds[position]
    row = np.eye(lik.count)[position]
    error = np.nan_to_num(tangent.standard_error(row), nan=np.sqrt(full.variances[position]))
    error = error or 0.1 * max(abs(estimate), 0.1)

    @cache
    def deviate(value: float) -> Deviate:
        try:
            return tangent.deviate(Restriction(row[None], np.array([value])))
        except IdentificationError:  # the model cannot produce the data there
            return Deviate(np.copysign(40.0, estimate - value))

    def moved(steps: float) -> float:
        """Positive parameters move on a log scale."""
        if low > 0:
            return float(np.clip(estimate * np.exp(steps * min(error / estimate, 1.0)), low, high))
        return float(np.clip(estimate + steps * error, low, high))

    points = {moved(0)}
    for sign in (-1, 1):
        for steps in [1, 2, 2.5, 3, 4, 5, 6, *(8 * 1.5 ** np.arange(12))]:
            points.add(value := moved(sign * steps))
            # With two spatial parameters a second peak can lie beyond the first crossing.
            if value in (low, high) or -sign * deviate(value).value > critical + 1.5:
                break
    if (
        lik.at.spatial.start <= position < lik.at.spatial.stop
        and lik.lag.count + lik.error.count > 1
    ):
        points |= set(np.linspace(low, high, 41)[1:-1].tolist())
    grid = sorted(points)

    def excess(value: float) -> float:
        return abs(deviate(value).value) - critical

    edges = [low] if excess(grid[0]) <= 0 else []
    for left, right in pairwise(grid):
        for level in (critical, -critical):
            if (deviate(left).value > level) != (deviate(right).value > level):
                edges.append(
                    optimize.brentq(
                        lambda x, c=level: deviate(x).value - c, left, right, xtol=1e-7 * error
                    )
                )
    edges = sorted(edges + ([high] if excess(grid[-1]) <= 0 else []))
    if not edges:
        return [(estimate, estimate)], True
    fell_back = any(deviate(edge).fallback for edge in edges if low < edge < high)
    return list(zip(edges[::2], edges[1::2], strict=True)), fell_back
