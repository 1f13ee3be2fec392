"""Impacts and predictions, as results return them."""

from ._impacts import Impacts
from ._prediction import Prediction

__all__ = ["Impacts", "Prediction"]
