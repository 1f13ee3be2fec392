"""What the estimators return, and the comparison of several results."""

from ._compare import Comparison, compare
from ._results import SpatialResults

__all__ = ["Comparison", "SpatialResults", "compare"]
