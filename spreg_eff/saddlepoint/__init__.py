"""Small-sample inference. Results reach it through ``saddlepoint_test`` and its siblings."""

from ._distribution import SamplingDistribution

__all__ = ["SamplingDistribution"]
