"""Spatial regression that feels like statsmodels.

>>> import spreg_eff as se
>>> data = se.datasets.columbus()
>>> res = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
>>> round(float(res.params["lambda"]), 3)
0.431

The public names are those below and those in each listed module's ``__all__``. Anything with a
leading underscore in its path is private.
"""

from . import (
    datasets,
    diagnostics,
    distributions,
    effects,
    exceptions,
    filters,
    saddlepoint,
    simulation,
    weights,
)
from ._test_result import TestResult
from ._version import __version__
from .models import (
    CAR,
    MESS,
    SAR,
    SARAR,
    SARMA,
    SDEM,
    SDM,
    SEM,
    SLX,
    SMA,
    Linear,
    PanelLinear,
    PanelSAR,
    PanelSARAR,
    PanelSDEM,
    PanelSDM,
    PanelSEM,
    PanelSLX,
    SpatialModel,
    load,
)
from .results import Comparison, SpatialResults, compare

__all__ = [
    "CAR",
    "MESS",
    "SAR",
    "SARAR",
    "SARMA",
    "SDEM",
    "SDM",
    "SEM",
    "SLX",
    "SMA",
    "Comparison",
    "Linear",
    "PanelLinear",
    "PanelSAR",
    "PanelSARAR",
    "PanelSDEM",
    "PanelSDM",
    "PanelSEM",
    "PanelSLX",
    "SpatialModel",
    "SpatialResults",
    "TestResult",
    "__version__",
    "compare",
    "datasets",
    "diagnostics",
    "distributions",
    "effects",
    "exceptions",
    "filters",
    "load",
    "saddlepoint",
    "simulation",
    "weights",
]
