"""The clusters of a robust fit, and how the fixed effects lie among them."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from .._messages import listing
from .._typing import Array
from ..exceptions import DataError, UnsupportedError
from ..group_effects._dummies import Grouping
from ..likelihood._problem import Problem
from ..likelihood._within import within
from ..sample._sample import Sample

FEW_CLUSTERS = 10
"""With fewer, the benchmarks no longer vouch for the intervals."""
_MOST_ACROSS = 100
"""Each effect that reaches across clusters is a dense direction in every equation."""


def cluster_codes(sample: Sample, labels: pd.Series | None) -> Array:
    """A number 0, 1, ... for each row's cluster."""
    if labels is None:
        return _default_codes(sample)
    if labels.size > len(labels):
        raise DataError("cluster takes one column. To cross two, paste them into one label.")
    codes = pd.factorize(labels.iloc[:, 0] if labels.ndim > 1 else labels)[0]
    if np.any(codes < 0):
        units = sample.unit_ids[np.unique(sample.unit[codes < 0])]
        raise DataError(f"cluster is missing for the units {listing(units)}. Give each a cluster.")
    if (split := sample.by_unit(codes)[1]).any():
        raise DataError(
            f"A cluster must hold whole entities, and {listing(sample.unit_ids[split])} are in "
            "several. Leave out cluster to make each entity one, or name groups of entities."
        )
    return codes


def _default_codes(sample: Sample) -> Array:
    """The units, joined by each absorbed factor that leaves enough clusters."""
    codes = sample.unit
    absorbed = sample.as_dummies().absorbed if sample.effects.needs_projection else ()
    for grouping in sorted(absorbed, key=lambda item: -len(item.levels)):
        if grouping.is_exhaustive:
            overlap = sparse.csr_array((np.ones(len(codes)), (codes, grouping.codes[sample.cells])))
            graph = sparse.bmat([[None, overlap], [overlap.T, None]])
            count, component = csgraph.connected_components(graph, directed=False)
            codes = component[codes] if count >= FEW_CLUSTERS else codes
    return codes


def among_clusters(problem: Problem, codes: Array) -> Problem:
    """The problem without its effects, which knows those that reach across the clusters."""
    sample = problem.sample
    if not sample.effects.needs_projection:
        return problem
    fixed = sample.as_dummies().fixed
    # An indicator's effect moves with the origin of y, so it never counts as a cluster's own.
    across = [item for item in fixed if not item.holds(codes, sample.cells)]
    count = sum(len(item.levels) for item in across)
    if count > min(_MOST_ACROSS, len(codes) / 6):
        raise UnsupportedError(_too_many(across, count))
    return within(problem, "fit_robust", across)


def _too_many(across: list[Grouping], count: int) -> str:
    return (
        f"fit_robust needs clusters that hold all but a few of the effects whole, and the "
        f"{count:,} of {listing(item.label for item in across)} reach across them. Cluster at "
        "their level or above, absorb fewer, or use fit_2sls(cov_type='cluster')."
    )
