"""Drawing samples from a model, and Monte Carlo studies of estimators and tests."""

from ._draw import simulate, template
from ._study import Study, study

__all__ = ["Study", "simulate", "study", "template"]
