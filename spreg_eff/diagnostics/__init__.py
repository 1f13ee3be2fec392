"""Specification tests. Results reach most of them through their ``test_*`` methods."""

from ._adaptive_lm import adaptive_lm

__all__ = ["adaptive_lm"]
