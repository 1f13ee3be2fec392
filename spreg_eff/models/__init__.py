"""The model classes."""

from ..results._results import load
from ._base import SpatialModel
from ._cross_section import CAR, MESS, SAR, SARAR, SARMA, SDEM, SDM, SEM, SLX, SMA, Linear
from ._panel import PanelLinear, PanelSAR, PanelSARAR, PanelSDEM, PanelSDM, PanelSEM, PanelSLX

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
    "Linear",
    "PanelLinear",
    "PanelSAR",
    "PanelSARAR",
    "PanelSDEM",
    "PanelSDM",
    "PanelSEM",
    "PanelSLX",
    "SpatialModel",
    "load",
]
