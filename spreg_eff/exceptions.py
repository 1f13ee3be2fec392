"""The errors and warnings that spreg_eff raises."""

from statsmodels.tools import sm_exceptions

__all__ = [
    "AlignmentError",
    "AlignmentWarning",
    "ApproximationWarning",
    "BoundaryWarning",
    "ConvergenceWarning",
    "DataError",
    "FormatError",
    "GeometryWarning",
    "IdentificationError",
    "IdentificationWarning",
    "IntervalWarning",
    "IslandWarning",
    "SampleWarning",
    "ScalingWarning",
    "SizeError",
    "SpatialWarning",
    "UnavailableError",
    "UnsupportedError",
    "WeightsError",
]


class DataError(ValueError):
    """The data or the formula cannot be used as given."""


class WeightsError(ValueError):
    """The weights matrix cannot be used as given."""


class AlignmentError(ValueError):
    """The rows of the data cannot be matched to the units of W."""


class IdentificationError(ValueError):
    """The data cannot tell some parameters apart."""


class UnsupportedError(ValueError):
    """No theory covers this combination of model, distribution and method."""


class UnavailableError(UnsupportedError, AttributeError):
    """This result has no such attribute, such as the likelihood of a moment estimator."""


class SizeError(UnsupportedError):
    """The method needs dense matrices, and the sample is past its limit."""


class FormatError(ValueError):
    """A saved file is damaged, foreign, or from a newer release."""


class SpatialWarning(UserWarning):
    """Base class of every warning in the package."""


class AlignmentWarning(SpatialWarning):
    """Rows were matched to W, or to the fitted rows, in an order that may be wrong."""


class GeometryWarning(SpatialWarning):
    """The polygons or coordinates may not give the neighbours that were meant."""


class IslandWarning(SpatialWarning):
    """Some units have no neighbours."""


class SampleWarning(SpatialWarning):
    """Rows were dropped, and W was cut to match."""


class ScalingWarning(SpatialWarning):
    """`normalize` cannot scale these weights in the way that its name promises."""


class BoundaryWarning(SpatialWarning):
    """An estimate lies at the end of its admissible range."""


class ConvergenceWarning(SpatialWarning, sm_exceptions.ConvergenceWarning):
    """An iteration stopped before it reached its solution."""


class IdentificationWarning(SpatialWarning):
    """Some parameters are barely identified."""


class ApproximationWarning(SpatialWarning):
    """An approximation fell short of its usual accuracy."""


class IntervalWarning(SpatialWarning):
    """A confidence set is not one interval, or reaches the end of the admissible range."""
