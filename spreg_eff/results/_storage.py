"""What a saved file holds.

The keys below are the format. They are spelt out so that renaming a field in the code cannot
change it unnoticed; a change to them needs a new format version and a migration here.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from .. import exceptions
from .._messages import Note
from .._typing import Array
from ..distributions import Distribution, FittedDistribution, FromScipy, Shape
from ..distributions._lookup import BUILT_IN
from ..distributions._table import QuantileTable
from ..effects import Impacts
from ..effects._slopes import Slope, Slopes
from ..estimators._estimate import Estimate
from ..exceptions import UnsupportedError
from ..likelihood._restriction import Restriction
from ..sample._formula import Formula
from ..sample._sample import Sample
from ._base import Outline
from ._summary import Digest

State = dict[str, Any]

_SAMPLE = (
    "y", "x", "y_name", "names", "terms", "lagged", "index", "unit", "period", "unit_ids",
    "period_ids", "effects", "key_names", "w", "m", "normalize", "facts",
)  # fmt: skip
_ESTIMATE = (
    "method",
    "title",
    "params",
    "covariance",
    "cov_type",
    "llf",
    "converged",
    "no_se",
    "details",
)
_OUTLINE = (
    "model", "y_name", "names", "terms", "labelled", "is_panel", "nobs", "effective_nobs",
    "structural", "has_constant",
)  # fmt: skip
_DIGEST = ("facts", "tables", "notes", "hint")


def _pick(source: Any, keys: Sequence[str]) -> State:
    return {key: source[key] if isinstance(source, dict) else getattr(source, key) for key in keys}


def _notes_state(notes: Sequence[Note]) -> list[Any]:
    return [(note.text, note.category and note.category.__name__) for note in notes]


def _read_notes(state: list[Any]) -> tuple[Note, ...]:
    return tuple(
        Note(text, getattr(exceptions, name) if name in exceptions.__all__ else None)
        for text, name in state
    )


class _Tabulated(Distribution):
    """A user's own distribution, known only by its quantiles at the fitted shape."""

    def __init__(
        self, name: str, shapes: Sequence[Shape], at: Sequence[float], quantiles: Array
    ) -> None:
        self.name, self.shapes = name, tuple(shapes)
        self._at, self._quantiles = tuple(at), QuantileTable(quantiles)

    def _table(self, shape: Sequence[float]) -> QuantileTable:
        if tuple(shape) != self._at:
            raise UnsupportedError(
                f"A saved file holds no code, so the distribution {self.name!r} is known only at "
                "its fitted shape. Fit again with results.model.clone(dist=...)."
            )
        return self._quantiles

    def ppf(self, u: Array, *shape: float) -> Array:
        return self._table(shape).ppf(u)


def distribution_state(dist: Distribution, at: Sequence[float]) -> State:
    if type(dist) is BUILT_IN.get(dist.name):
        return {"name": dist.name, "kind": "built-in"}
    state = {
        "name": dist.name,
        "shapes": [(s.name, s.start, s.lower, s.upper) for s in dist.shapes],
    }
    if isinstance(dist, FromScipy) and type(getattr(stats, dist.name, None)) is type(dist._family):
        return state | {"kind": "scipy", "fixed": dist._fixed}
    return state | {"kind": "table", "at": tuple(at), "quantiles": dist._table(at).quantiles}


def read_distribution(state: State) -> Distribution:
    if state["kind"] == "built-in":
        return BUILT_IN[state["name"]]()
    shapes = [Shape(*values) for values in state["shapes"]]
    if state["kind"] == "table":
        return _Tabulated(state["name"], shapes, state["at"], state["quantiles"])
    family = getattr(stats, state["name"])
    if not isinstance(family, stats.rv_continuous):
        raise KeyError(state["name"])
    return FromScipy(family(*state["fixed"]) if state["fixed"] else family, shapes)


def model_state(model: Any, shape: Sequence[float] | None = None) -> State:
    names = (model.endog_names, model.param_names, len(model.exog_names))
    state = {"class": model._public_name(), "names": names, "data": None}
    if model.endog is None:
        return state
    problem = model._problem
    sample, formula = problem.sample, problem.sample.formula
    try:
        slopes = model._variable_slopes(None)
    except ValueError:  # asking again after loading raises the same error
        slopes = None
    state["data"] = _pick(sample, _SAMPLE) | {
        "notes": _notes_state(sample.notes),
        "formula": formula and (formula.text, formula.table),
        "slopes": slopes and ([tuple(row) for row in slopes.rows], slopes.notes),
        "dist": distribution_state(
            problem.dist, shape or [item.start for item in problem.dist.shapes]
        ),
        "location": problem.location,
        "logdet": problem.logdet,
    }
    return state


def read_sample(data: State) -> Sample:
    formula = data["formula"] and Formula(*data["formula"])
    return Sample(**_pick(data, _SAMPLE), notes=_read_notes(data["notes"]), formula=formula)


def read_slopes(data: State) -> Slopes | None:
    return data["slopes"] and Slopes([Slope(*row) for row in data["slopes"][0]], data["slopes"][1])


def results_state(results: Any) -> State:
    estimate, law, impacts = results._estimate, results.distribution, results._kept_impacts
    restriction = estimate.restriction
    return {
        "model": model_state(results.model, law.shape),
        "results": {
            "estimate": _pick(estimate, _ESTIMATE),
            "notes": _notes_state(estimate.notes),
            "restriction": restriction and (restriction.matrix, restriction.values),
            "outline": _pick(results._outline, _OUTLINE),
            "digest": _pick(results._digest, _DIGEST),
            "distribution": (
                distribution_state(law.family, law.shape),
                law.loc,
                law.scale,
                law.shape,
            ),
            "impacts": impacts
            and (impacts._names, impacts._values, impacts._errors, impacts.notes),
        },
    }


def read_results(cls: Any, model: Any, state: State) -> Any:
    restriction = state["restriction"] and Restriction(*state["restriction"])
    estimate = Estimate(
        **_pick(state["estimate"], _ESTIMATE),
        notes=_read_notes(state["notes"]),
        restriction=restriction,
    )
    if np.shape(estimate.covariance) != (len(state["outline"]["names"]),) * 2:
        raise ValueError("its parts do not agree")
    results = cls(model, estimate, Outline(**_pick(state["outline"], _OUTLINE)))
    family, *parameters = state["distribution"]
    results._digest = Digest(**_pick(state["digest"], _DIGEST))
    results.distribution = FittedDistribution(read_distribution(family), *parameters)
    results._kept_impacts = state["impacts"] and Impacts(*state["impacts"])
    return results
