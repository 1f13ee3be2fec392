"""Choosing the distribution of an estimate, and the Edgeworth test that is built on it."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._messages import check_choice
from .._test_result import TestResult, tail_probability
from .._typing import Array
from ..estimators._search import Peak
from ..exceptions import UnsupportedError
from ..likelihood._information import fisher_information
from ..likelihood._restriction import Restriction, describe_contrast, parse
from ..linalg._small import inverse
from ._cumulants import cumulants, differentiate
from ._dense import check_normal
from ._exact import MOST_OBSERVATIONS, FromScore, is_lambda_of_sar
from ._laws import Edgeworth, Law, Saddlepoint, SamplingDistribution
from ._rstar import restricted_peak


def sampling_distribution(full: Peak, target: Any, at: Any, method: str) -> SamplingDistribution:
    lik = full.lik
    check_choice("method", method, ("saddlepoint", "edgeworth", "normal", "exact"))
    check_normal(lik, "sampling_distribution")
    name, function, row = _read_target(target, lik.names)
    reference = (
        full
        if at is None or (isinstance(at, Mapping) and not at)
        else restricted_peak(full, Restriction.on(lik, at))
    )
    if reference.at_bound.any() or reference.is_spurious:
        raise UnsupportedError(
            "The reference value is on the boundary, where no expansion holds. Fix the spatial "
            "parameters with at=, or use bootstrap_test."
        )
    truth = reference.params

    @cache
    def normal() -> Law:
        root = np.linalg.cholesky(inverse(fisher_information(reference.lik, truth)))
        gradient = differentiate(lambda x: function(truth + root @ x), lik.count)[0]
        return Edgeworth(np.array([function(truth), gradient @ gradient, 0.0, 0.0]))

    @cache
    def expanded() -> Array:
        found = cumulants(lik, truth, function)
        if not 0.2 < found[1] / normal().cumulants[1] < 5:
            raise UnsupportedError(
                f"The expansion for {name} breaks down here: its correction to the variance is "
                "larger than the variance, as when parameters are barely identified. Use "
                "saddlepoint_test or bootstrap_test."
            )
        return found

    laws: dict[str, Callable[[], Law]] = {
        "saddlepoint": lambda: Saddlepoint(expanded()),
        "edgeworth": lambda: Edgeworth(expanded()),
        "normal": normal,
    }
    if row is not None and is_lambda_of_sar(lik, row):
        laws["exact"] = lambda: FromScore(lik, truth, normal().spread, exact=True)
        laws["saddlepoint"] = lambda: FromScore(lik, truth, normal().spread, exact=False)
    if method not in laws:
        raise UnsupportedError(
            "The exact distribution is known only for lambda in a SAR, SDM or PanelSAR with one W "
            f"and at most {MOST_OBSERVATIONS:,} observations. Use method='saddlepoint'."
        )
    return SamplingDistribution(name, method, function(truth), function(full.params), laws)


def _read_target(
    target: Any, names: list[str]
) -> tuple[str, Callable[[Array], float], Array | None]:
    """A name, the function of the parameters, and its weights if it is a linear contrast."""
    if callable(target):
        name, index = getattr(target, "__name__", "<lambda>"), pd.Index(names)
        return (
            name.replace("<lambda>", "the function"),
            lambda x: float(target(pd.Series(x, index))),
            None,
        )
    if isinstance(target, Mapping | pd.Series):
        rows = parse(dict.fromkeys(target.keys(), 0), names)[0]
        matrix, values = np.array([[target[key] for key in target.keys()]]) @ rows, np.zeros(1)  # noqa: SIM118
    else:
        matrix, values = parse(target, names)
    if len(matrix) != 1:
        raise ValueError(
            "sampling_distribution takes one parameter, contrast or function at a time."
        )
    name = target if isinstance(target, str) else describe_contrast(matrix[0], names)
    return name, lambda x: float(matrix[0] @ x - values[0]), None if values[0] else matrix[0]


def edgeworth_test(full: Peak, hypothesis: Any, alternative: str) -> TestResult:
    restriction = Restriction.on(full.lik, hypothesis)
    if restriction.count != 1:
        raise UnsupportedError(
            "edgeworth_test takes one restriction. For several use saddlepoint_test."
        )
    found = sampling_distribution(
        full, restriction.matrix, (restriction.matrix, restriction.values), "edgeworth"
    )
    observed, law, note = np.array(found.estimate), found._law, ""
    if min(law.tails(observed)) <= 0 or law.density(observed) < 0:
        law = found._laws["saddlepoint"]()
        note = (
            "The expansion is no distribution this far out, so the p-value is the saddlepoint tail."
        )
    below, above = law.tails(observed)
    statistic = float((observed - found._law.mean) / found._law.spread)
    pvalue = tail_probability(float(below), float(above), alternative)
    null = restriction.describe(full.lik.names)
    return TestResult(statistic, pvalue, 1, "Edgeworth test", null, alternative, note, bool(note))
