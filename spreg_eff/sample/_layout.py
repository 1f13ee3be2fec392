"""The options that say how a model's rows, units and periods relate."""

from dataclasses import dataclass
from typing import Any

from .._messages import check_choice
from ..group_effects import CrossSection, Effects
from ..weights._align import ALIGNMENTS
from ..weights._matrix import NORMALIZATIONS
from ._dynamics import LAGS

MISSING = ("raise", "drop", "unobserved")


@dataclass(frozen=True)
class Layout:
    w: Any
    m: Any = None
    normalize: str | None = None
    ids: Any = None
    align: str = "auto"
    durbin: Any = False
    time: Any = None
    effects: type[Effects] = CrossSection
    missing: str = "raise"
    var_weights: Any = None
    absorb: Any = None
    dynamic: bool | str = False
    regimes: Any = None
    w_durbin: Any = None
    is_conditional: bool = False
    """Whether the errors are a conditional autoregression."""
    has_lag: bool = False
    """Whether the model has a spatial lag of the outcome."""

    def __post_init__(self) -> None:
        check_choice("normalize", self.normalize, NORMALIZATIONS)
        check_choice("align", self.align, ALIGNMENTS)
        check_choice("missing", self.missing, MISSING)
        check_choice("dynamic", self.dynamic, LAGS)
