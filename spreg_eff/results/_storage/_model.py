"""The part `model` of a saved file: the public class, and its data or only its names."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...base._contents import Contents
from ...base._model import (
    BUILT_IN,
    BaseModel,
    ModelNames,
    assemble,
    built_in_class,
    filter_kinds,
    pose,
)
from ...distributions import Distribution
from ...effects._slopes import Slope, Slopes
from ...exceptions import UnsupportedError
from ...sample._formula import Formula
from ...sample._sample import Omissions, Sample
from ...sample._variances import VarianceWeights
from ._design import design_state, read_design
from ._distribution import distribution_state, read_distribution
from ._effects import effects_state, read_dynamics, read_effects
from ._fields import Fields, require
from ._notes import notes_state, read_notes
from ._values import State


def model_state(cls: type[BaseModel], parts: Contents | ModelNames, at: Sequence[float]) -> State:
    """`at` is the distribution's fitted shape, if there is a fit."""
    name = built_in_class(cls).__name__
    if isinstance(parts, ModelNames):
        names = parts.y_name, parts.param_names, parts.regressors
        return {"class": name, "data": None, "names": names}
    try:
        slopes = _slopes_state(parts.variable_slopes(None))
    except ValueError:  # asking again after loading raises the same error
        slopes = None
    problem = parts.problem
    data = _sample_state(problem.sample) | {
        "slopes": slopes,
        "dist": distribution_state(problem.dist, at or [s.start for s in problem.dist.shapes]),
        "location": problem.location,
        "logdet": problem.logdet,
    }
    return {"class": name, "data": data}


def check_loads_the_same(cls: type[BaseModel], sample: Sample) -> None:
    """Refuse to save a user's subclass as the built-in class, if that is another model."""
    built_in = built_in_class(cls)
    if filter_kinds(cls, sample) != filter_kinds(built_in, sample):
        raise UnsupportedError(
            f"A saved file holds no code, so {cls.__name__} would come back as "
            f"{built_in.__name__}, which has other filters. Use pickle.dump, or "
            "save(..., remove_data=True)."
        )


def read_model(
    state: Fields, cls: type[BaseModel] | None = None, dist: Distribution | None = None
) -> BaseModel:
    """A user's own class and distribution, which a pickle brings along, replace the file's."""
    cls = cls or BUILT_IN[state.text("class")]
    if not state.has("data"):
        keys = ("outcome", "parameters", "regressors")
        saved = Fields(dict(zip(keys, state.items("names", object, 3), strict=True)))
        names = ModelNames(
            y_name=saved.text("outcome"),
            param_names=list(saved.texts("parameters")),
            regressors=saved.count("regressors"),
        )
        return assemble(cls, names)
    data = state.part("data")
    sample = _read_sample(data)
    dist = dist or read_distribution(data.part("dist"))
    problem = pose(cls, sample, dist, data.get("location", bool | str), data.text("logdet"))
    slopes = _read_slopes(data.part("slopes"), sample) if data.has("slopes") else None
    return assemble(cls, Contents(problem, saved_slopes=slopes))


def _sample_state(sample: Sample) -> State:
    formula = sample.formula
    weights = sample.var_weights
    omissions = sample.omissions
    return {
        "y": sample.y,
        "x": sample.x,
        "y_name": sample.y_name,
        "names": sample.names,
        "terms": sample.terms,
        **design_state(sample),
        "index": sample.index,
        "unit": sample.unit,
        "period": sample.period,
        "unit_ids": sample.unit_ids,
        "period_ids": sample.period_ids,
        **effects_state(sample),
        "key_names": sample.key_names,
        "w": sample.w,
        "m": sample.m,
        "w_durbin": sample.w_durbin,
        "normalize": sample.normalize,
        "facts": sample.facts,
        "notes": notes_state(sample.notes),
        "formula": formula
        and {"text": formula.text, "table": formula.table, "further": formula.further_terms},
        "var_weights": weights
        and {"values": weights.values, "column": weights.column, "implied": weights.implied},
        "omissions": {"shortened": omissions.shortened, "relative": omissions.relative},
    }


def _read_sample(data: Fields) -> Sample:
    y = data.array("y", None)
    names = data.texts("names")
    index = data.get("index", pd.Index | None)
    require(index is None or len(index) == len(y), "index")

    unit_ids = data.get("unit_ids", pd.Index)
    period_ids = data.get("period_ids", pd.Index)
    unit = data.position_array("unit", len(y), len(unit_ids))
    period = data.position_array("period", len(y), len(period_ids))
    cells = unit.astype(np.int64) * len(period_ids) + period
    effects = read_effects(data, (len(unit_ids), len(period_ids)), cells, y)

    w = _read_weights(data, "w", effects.shape[0])
    w_durbin = _read_weights(data, "w_durbin", effects.shape[0])
    require(w or not w_durbin, "w_durbin")
    unit_key, period_key = data.items("key_names", object, 2)
    return Sample(
        y=y,
        x=data.finite_array("x", len(y), len(names)),
        y_name=data.text("y_name"),
        names=names,
        terms=data.texts("terms", len(names)),
        **read_design(data, len(y), len(names), len(w_durbin or w[:1])),
        index=index,
        unit=unit,
        period=period,
        unit_ids=unit_ids,
        period_ids=period_ids,
        effects=effects,
        key_names=(unit_key, period_key),
        w=w,
        m=_read_weights(data, "m", effects.shape[0]),
        normalize=data.get("normalize", str | None),
        formula=_read_formula(data.part("formula"), len(y)) if data.has("formula") else None,
        facts=data.pairs("facts"),
        notes=read_notes(data.parts("notes")),
        var_weights=_read_var_weights(data, len(y)),
        omissions=Omissions(
            shortened=data.part("omissions").texts("shortened"),
            relative=data.part("omissions").texts("relative"),
        ),
        dynamics=read_dynamics(data, effects),
        w_durbin=w_durbin,
    )


def _read_var_weights(data: Fields, rows: int) -> VarianceWeights | None:
    if not data.has("var_weights"):
        return None
    state = data.part("var_weights")
    values = state.finite_array("values", rows)
    require(np.all(values > 0), "var_weights")
    implied = state.finite_array("implied", rows) if state.has("implied") else None
    require(implied is None or np.all(implied > 0), "implied")
    return VarianceWeights(values, state.get("column", str | None), implied)


def _read_weights(data: Fields, key: str, units: int) -> tuple[Any, ...]:
    matrices = data.items(key, sparse.csr_array)
    for matrix in matrices:
        is_real = matrix.dtype.kind == "f" and np.isfinite(matrix.data).all()
        require(is_real and matrix.data.any() and matrix.shape[0] == units, key)
    return matrices


def _read_formula(state: Fields, rows: int) -> Formula:
    table = state.get("table", pd.DataFrame)
    require(len(table) == rows, "table")
    return Formula(text=state.text("text"), table=table, further_terms=state.texts("further"))


def _slopes_state(slopes: Slopes) -> State:
    rows = [{"name": row.name, "columns": row.columns, "values": row.values} for row in slopes.rows]
    return {"rows": rows, "notes": slopes.notes}


def _read_slopes(state: Fields, sample: Sample) -> Slopes:
    rows = []
    for row in state.parts("rows"):
        columns = row.position_array("columns", None, len(sample.sources.names))
        values = row.array("values", None, len(columns))
        require(len(values) in (1, sample.effects.shape[0]), "values")
        rows.append(Slope(name=row.text("name"), columns=columns, values=values))
    return Slopes(rows=rows, notes=list(state.texts("notes")))
