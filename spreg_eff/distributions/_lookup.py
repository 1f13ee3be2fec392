"""From what a user passes as ``dist=`` to a distribution."""

from typing import Any

import numpy as np
from scipy import special, stats

from .._messages import check_choice
from ..exceptions import UnsupportedError
from ._base import Distribution
from ._custom import FromScipy
from ._flexible import SinhArcsinh, TukeyGH
from ._symmetric import Laplace, Normal, StudentT

BUILT_IN = {item.name: item for item in (Normal, StudentT, Laplace, SinhArcsinh, TukeyGH)}


def resolve(dist: Any) -> Distribution:
    if isinstance(dist, str):
        check_choice("dist", dist, BUILT_IN)
        return BUILT_IN[dist]()
    if isinstance(dist, type) and issubclass(dist, Distribution):
        dist = dist()
    if not isinstance(dist, Distribution):
        return Laplace() if dist is stats.laplace else FromScipy(dist)
    if type(dist) not in BUILT_IN.values():
        _check_support(dist)
    return dist


def _check_support(dist: Distribution) -> None:
    starts = [shape.start for shape in dist.shapes]
    quantiles = np.asarray(dist.ppf(special.ndtr(np.array([-7.0, -6, -1, 1, 6, 7])), *starts))
    gaps = np.diff(quantiles)
    if gaps.min() >= 0 and min(gaps[0], gaps[-1]) < 2e-3 * gaps[2]:
        raise UnsupportedError(
            f"The distribution {dist.name!r} has a finite end point, so its standard errors would "
            "be wrong. dist='sas' or 'tgh' can follow a one-sided shape closely."
        )
