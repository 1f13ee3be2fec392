"""What a saved file holds.

The keys below are the format. They are spelt out so that renaming a field in the code cannot
change it unnoticed; a change to them needs a new format version and a migration here.
"""

from collections.abc import Sequence
from typing import Any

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
from ._outline import Outline
from ._summary import Digest

State = dict[str, Any]

_SAMPLE = (
    "y", "x", "y_name", "names", "terms", "lagged", "index", "unit", "period", "unit_ids",
    "period_ids", "effects", "key_names", "w", "m", "normalize", "facts",
)  # fmt: skip
_ESTIMATE = ("method", "title", "params", "covariance", "cov_type", "llf", "converged", "no_se")
_DETAILS = {
    "adaptive": ("basis", "centre", "coefficients", "information"),
    "indirect ols": ("base", "observed", "reps", "seed"),
    "indirect ml": ("base", "observed", "moments"),
}
_OUTLINE = (
    "model", "y_name", "names", "terms", "labelled", "is_panel", "nobs", "effective_nobs",
    "structural", "has_constant",
)  # fmt: skip
_DIGEST = ("facts", "tables", "notes", "hint")
_SHAPE = ("name", "start", "lower", "upper")
_SLOPE = ("name", "columns", "values")
_FORMULA = ("text", "table")
_RESTRICTION = ("matrix", "values")
_LAW = ("loc", "scale", "shape")
_IMPACTS = ("names", "values", "errors", "notes")


def _pick(source: Any, keys: Sequence[str]) -> State:
    return {key: source[key] if isinstance(source, dict) else getattr(source, key) for key in keys}


def _details(method: str, details: State) -> State:
    """What the estimator's own plot needs."""
    kind = f"{method} {details['base']}" if method == "indirect" else method
    return _pick(details, _DETAILS.get(kind, ()))


def _notes_state(notes: Sequence[Note]) -> list[State]:
    return [
        {"text": note.text, "warning": note.category and note.category.__name__} for note in notes
    ]


def _read_notes(state: list[State]) -> tuple[Note, ...]:
    known = {name: getattr(exceptions, name) for name in exceptions.__all__}
    return tuple(Note(note["text"], known.get(note["warning"])) for note in state)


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
    state = {"name": dist.name, "shapes": [_pick(shape, _SHAPE) for shape in dist.shapes]}
    if isinstance(dist, FromScipy) and type(getattr(stats, dist.name, None)) is type(dist._family):
        return state | {"kind": "scipy", "fixed": dist._fixed}
    at = dist._at if isinstance(dist, _Tabulated) else at
    return state | {"kind": "table", "at": tuple(at), "quantiles": dist._table(at).quantiles}


def read_distribution(state: State) -> Distribution:
    if state["kind"] == "built-in":
        return BUILT_IN[state["name"]]()
    shapes = [Shape(**_pick(shape, _SHAPE)) for shape in state["shapes"]]
    if state["kind"] == "table":
        return _Tabulated(state["name"], shapes, state["at"], state["quantiles"])
    family = getattr(stats, state["name"], None)
    if state["kind"] != "scipy" or not isinstance(family, stats.rv_continuous):
        raise KeyError(state["name"])
    return FromScipy(family(*state["fixed"]) if state["fixed"] else family, shapes)


def model_state(model: Any, shape: Sequence[float] | None = None) -> State:
    state = {"class": model._public_name(), "data": None}
    if model.endog is None:
        return state | {"names": (model.endog_names, model.param_names, len(model.exog_names))}
    problem = model._problem
    sample, formula = problem.sample, problem.sample.formula
    try:
        slopes = model._variable_slopes(None)
    except ValueError:  # asking again after loading raises the same error
        slopes = None
    state["data"] = _pick(sample, _SAMPLE) | {
        "notes": _notes_state(sample.notes),
        "formula": formula and _pick(formula, _FORMULA),
        "slopes": slopes
        and {"rows": [_pick(row, _SLOPE) for row in slopes.rows], "notes": slopes.notes},
        "dist": distribution_state(
            problem.dist, shape or [item.start for item in problem.dist.shapes]
        ),
        "location": problem.location,
        "logdet": problem.logdet,
    }
    return state


def read_sample(data: State) -> Sample:
    formula = None if data["formula"] is None else Formula(**_pick(data["formula"], _FORMULA))
    sample = Sample(**_pick(data, _SAMPLE), notes=_read_notes(data["notes"]), formula=formula)
    rows, units = len(sample.y), len(sample.unit_ids)
    _require(
        sample.x.shape == (rows, len(sample.names))
        and len(sample.unit) == len(sample.period) == units * len(sample.period_ids) == rows
        and all(matrix.shape[0] == units for matrix in (*sample.w, *sample.m))
    )
    return sample


def _require(consistent: bool) -> None:
    if not consistent:
        raise ValueError("its parts do not agree")


def read_slopes(data: State) -> Slopes | None:
    if (state := data["slopes"]) is None:
        return None
    return Slopes([Slope(**_pick(row, _SLOPE)) for row in state["rows"]], state["notes"])


def results_state(results: Any) -> State:
    estimate, law, impacts = results._estimate, results.distribution, results._kept_impacts
    kept = impacts and (impacts._names, impacts._values, impacts._errors, impacts.notes)
    return {
        "model": model_state(results.model, law.shape),
        "results": {
            "estimate": _pick(estimate, _ESTIMATE),
            "details": _details(estimate.method, estimate.details),
            "notes": _notes_state(estimate.notes),
            "restriction": estimate.restriction and _pick(estimate.restriction, _RESTRICTION),
            "outline": _pick(results._outline, _OUTLINE),
            "digest": _pick(results._digest, _DIGEST),
            "distribution": _pick(law, _LAW)
            | {"family": distribution_state(law.family, law.shape)},
            "impacts": kept and dict(zip(_IMPACTS, kept, strict=True)),
        },
    }


def read_results(cls: Any, model: Any, state: State) -> Any:
    restriction, law, impacts = state["restriction"], state["distribution"], state["impacts"]
    estimate = Estimate(
        **_pick(state["estimate"], _ESTIMATE),
        details=_details(state["estimate"]["method"], state["details"]),
        notes=_read_notes(state["notes"]),
        restriction=None
        if restriction is None
        else Restriction(**_pick(restriction, _RESTRICTION)),
    )
    outline = Outline(**_pick(state["outline"], _OUTLINE))
    count = len(outline.names)
    _require(
        list(outline.names) == model.param_names
        and estimate.params.shape == (count,)
        and estimate.covariance.shape == (count, count)
    )
    results = cls(model, estimate, outline)
    results._digest = Digest(**_pick(state["digest"], _DIGEST))
    results.distribution = FittedDistribution(read_distribution(law["family"]), **_pick(law, _LAW))
    results._kept_impacts = None if impacts is None else Impacts(**_pick(impacts, _IMPACTS))
    return results
