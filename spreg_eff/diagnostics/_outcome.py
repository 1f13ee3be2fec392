"""Outcomes that are not the continuous ones which these models are for."""

import numpy as np

from ..sample._sample import Sample

_LARGE_COUNT = 100
"""Around such a median a count is as good as continuous."""


def outcome_notes(sample: Sample) -> list[str]:
    y = sample.y[sample.has_outcome]
    if np.all((y == y.min()) | (y == y.max())):
        return [
            "The outcome is binary, so this is a linear probability model. Its errors have unequal "
            "variances and its predictions can leave the outcome's range, which no dist mends. "
            "Prefer robust errors, or a spatial probit, which this package does not have."
        ]
    if y.min() >= 0 and np.all(y == np.round(y)) and np.median(y) <= _LARGE_COUNT:
        return [
            f"The outcome looks like a count: it has only whole numbers, from {y.min():g} to "
            f"{y.max():g}. This model takes it for continuous, so its predictions can be negative "
            "and its variance does not grow with the mean. Prefer robust errors, a rate with "
            "var_weights, or a count model, which this package does not have."
        ]
    return []
