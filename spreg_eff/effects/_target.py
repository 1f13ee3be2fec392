"""The units, regressors and weights that a prediction is about."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import announce, check_choice, listing
from .._typing import Array
from ..exceptions import IdentificationError, UnsupportedError, WeightsError
from ..likelihood._problem import Problem, Space
from ..linalg._row_sums import same_sum
from ..sample._estimable import Relations
from ..sample._formula import Formula
from ..sample._placement import LETTERS
from ..sample._sample import Sample
from ..weights._align import in_order_of
from ..weights._intake import read_list
from ..weights._matrix import Weights
from ._groups import target_dummies, target_regimes
from ._rows import RequestedRows, TargetCells, among_target

KINDS = ("reduced", "trend", "blup")


class Request(NamedTuple):
    """The arguments of ``predict``."""

    exog: Any
    w: Any
    m: Any
    kind: str
    var_weights: Any
    w_durbin: Any = None


@dataclass(frozen=True, eq=False)
class PredictionTarget:
    """A grid of units by periods with its regressors and filters, and the cells to predict."""

    space: Space
    x: Array
    """Units x periods x regressors, in the order of this W."""
    cells: TargetCells
    index: pd.Index | None
    fitted_units: Array
    """For each unit of the fit, its position here, or -1."""
    keeps_fitted_regressors: bool
    """Whether the fitted cells that are here have the regressors of the fit."""
    root_weights: Array | None = None
    """After a weighted fit, the root of each cell's variance weight; NaN where it is unknown."""
    dummies: Any = None
    """Those of the flattened grid, unless each cell has the effects of its place in the fit."""


def build_target(problem: Problem, formula: Formula | None, request: Request) -> PredictionTarget:
    check_choice("kind", request.kind, KINDS)
    sample = problem.sample
    if request.w is None and not (request.m is None and request.w_durbin is None):
        raise WeightsError("Pass w= together with m= or w_durbin=.")
    if problem.lik.is_conditional and not (request.w is None and request.var_weights is None):
        raise UnsupportedError(
            "Under other weights a CAR is another model, so it takes no w= or var_weights= here. "
            "To predict further units, fit them along with missing='unobserved'."
        )
    if request.w is not None and not sample.w:
        raise WeightsError("The model was fitted without weights, so it has no use for w=.")
    relations = _relations(sample, formula, request.w)
    rows = RequestedRows.of(relations, formula, request.exog)
    roots = rows.root_weights(sample, request.var_weights)
    are_fitted_units = rows.have_ids(sample)
    if request.w is not None:
        target = _on_new_weights(problem, relations, rows, request)
    else:
        needs_neighbours = _needs_neighbours(problem, request.kind) or bool(relations.omitted_lags)
        place = rows.in_panel if sample.effects.is_panel else rows.in_cross_section
        cells = place(sample, needs_neighbours)
        if cells is None:
            target = _row_by_row(problem, relations, rows)
            roots = _fitted_roots(relations, rows) if roots is None else roots
        else:
            target = _on_fitted_weights(problem, relations, rows, cells)
            # Rows that take the fitted units' neighbours or effects take their weights too.
            uses_links = needs_neighbours or problem.lik.error.count > 0
            if uses_links or sample.effects.is_estimated:
                are_fitted_units = True
                announce(rows.renumbering_notes(relations, cells))
    if sample.effects.needs_projection:
        target = _with_groups(target, problem, rows, request)
    if roots is None and not (are_fitted_units or target.keeps_fitted_regressors):
        roots = np.full(len(rows.x), np.nan)
    return _with_variances(target, sample, roots)


def _with_groups(
    target: PredictionTarget, problem: Problem, rows: RequestedRows, request: Request
) -> PredictionTarget:
    """The fit's effects by cell stand for any unknown regressors too, so they may not serve."""
    sample = problem.sample
    cells = target.cells
    dummies, are_fitted = target_dummies(sample, rows, cells, target.fitted_units, len(target.x))
    if target.space is problem.space and are_fitted and np.all(cells.fitted_periods >= 0):
        was_known = sample.has_row[:, cells.fitted_periods]
        needs_stand_ins = request.kind != "trend" or bool(sample.lagged) or was_known.all()
        if needs_stand_ins and was_known[cells.unit, cells.period].all():
            return _without_stand_ins(target, sample)
    elif not sample.fills_grid and _needs_neighbours(problem, request.kind):
        _check_complete(request, rows, target)
    unchanged = target.keeps_fitted_regressors and are_fitted
    return replace(target, dummies=dummies, keeps_fitted_regressors=unchanged)


def _without_stand_ins(target: PredictionTarget, sample: Sample) -> PredictionTarget:
    """Less the Durbin terms of the cells without a row, which the fit left to their effects."""
    if sample.fills_grid or not sample.lagged:
        return target
    regimes = sample.regimes and sample.codes_on_grid(sample.regimes.codes)
    grid = sample.recipe.make(sample.to_grid(sample.sources.x), sample.durbin_weights, regimes)
    grid[sample.places] = 0
    return replace(target, x=target.x - grid[:, target.cells.fitted_periods])


def _check_complete(request: Request, rows: RequestedRows, target: PredictionTarget) -> None:
    if request.w is not None or len(rows.x) < np.prod(target.x.shape[:2]):
        raise UnsupportedError(
            "Some units' regressors were unobserved, so the fit cannot predict under another W or "
            "other groups. Give exog a row for every unit, without w=."
        )


def _fitted_roots(relations: Relations, rows: RequestedRows) -> Array | None:
    """The fit's root weights for some of a cross-section's rows, if it is certain which."""
    sample = relations.sample
    if sample.var_weights is None or sample.effects.is_panel:
        return None
    unit = rows.among_fitted(sample)
    if np.any(unit < 0):
        return None
    if not rows.have_ids(sample):
        # A row number needs the regressors to bear it out, and dummies could agree by chance.
        fitted = sample.to_grid(relations.x)[:, 0]
        has_twin = pd.DataFrame(fitted).duplicated(keep=False).to_numpy()
        if not fitted.size or has_twin[unit].any() or not _agree(rows.x, fitted[unit]):
            return None
    return sample.to_grid(sample.root_weights)[unit, 0]


def _with_variances(
    target: PredictionTarget, sample: Sample, given: Array | None
) -> PredictionTarget:
    """Add the variance weights: those `given` for the requested cells, and else the fit's."""
    if sample.var_weights is None:
        return target
    cells = target.cells
    fitted = sample.to_grid(sample.root_weights)[:, cells.fitted_periods]
    fitted[np.ix_(sample.units_with_changing_weights(), cells.fitted_periods < 0)] = np.nan
    roots = among_target(fitted, target.fitted_units, len(target.x), np.nan)
    if given is not None:
        roots[cells.unit, cells.period] = given
    return replace(target, root_weights=roots)


def _needs_neighbours(problem: Problem, kind: str) -> bool:
    """False where rows can be predicted one by one."""
    lik = problem.lik
    # The error filter spreads the mean of the innovations, which only a normal fit has at zero.
    spreads = lik.lag.count or (lik.error.count and lik.errors_have_a_mean)
    return bool(problem.sample.lagged or (kind == "reduced" and spreads) or kind == "blup")


def _on_fitted_weights(
    problem: Problem, relations: Relations, rows: RequestedRows, cells: TargetCells
) -> PredictionTarget:
    sample = problem.sample
    fitted = sample.to_grid(relations.x)
    grid = fitted[:, cells.fitted_periods]  # cells that were not asked for keep fitted values
    grid[cells.unit, cells.period] = rows.x
    same_periods = np.array_equal(cells.fitted_periods, np.arange(fitted.shape[1]))
    units = np.arange(len(grid))
    x, same_regimes = _regressors(relations, grid, sample.durbin_weights, rows, cells, units)
    unchanged = same_periods and same_regimes and _agree(grid, fitted)
    return PredictionTarget(problem.space, x, cells, rows.index, units, unchanged)


def _on_new_weights(
    problem: Problem, relations: Relations, rows: RequestedRows, request: Request
) -> PredictionTarget:
    sample = problem.sample
    if sample.effects.is_panel:
        raise UnsupportedError("A panel predicts on its own units and W only. Leave out w=.")
    weights, others, durbin = _new_weights(sample, request)
    unit, fitted_units = rows.among_new(sample, weights[0])
    cells = TargetCells.in_one_period(unit)
    is_here = fitted_units >= 0
    fitted = sample.to_grid(relations.x)
    grid = among_target(fitted, fitted_units, weights[0].size, np.nan)
    grid[unit, 0] = rows.x
    w, m, links = ([item.matrix for item in group] for group in (weights, others, durbin))
    space = problem.space_for(w, m, len(grid))
    x, same_regimes = _regressors(relations, grid, links or w[:1], rows, cells, fitted_units)
    unchanged = same_regimes and _agree(grid[fitted_units[is_here]], fitted[is_here])
    return PredictionTarget(space, x, cells, rows.index, fitted_units, unchanged)


def _row_by_row(problem: Problem, relations: Relations, rows: RequestedRows) -> PredictionTarget:
    unit = np.arange(len(rows.x))
    cells = TargetCells.in_one_period(unit)
    absent = np.full(problem.sample.effects.shape[0], -1)
    x = _regressors(relations, rows.x[:, None], (), rows, cells, absent)[0]
    space = problem.space_for((), (), len(unit))
    return PredictionTarget(space, x, cells, rows.index, absent, False)


def _agree(given: Array, fitted: Array) -> bool:
    """But for the rounding of a formula that was evaluated again."""
    return np.allclose(given, fitted, rtol=1e-9, atol=0)


def _relations(sample: Sample, formula: Formula | None, w: Any) -> Relations:
    """What new rows must keep to. Without any, only another W can break a relation."""
    loses_lags = any(f"W_{term}" in sample.omissions.shortened for term in sample.terms)
    if formula is None and w is not None and loses_lags:
        formula = sample.formula
        if formula is not None and formula.info is None:
            raise UnsupportedError(
                "Some Durbin terms were omitted as redundant, and a loaded result needs the data "
                "to check that they are under this W too. Pass the data as exog."
            )
    return Relations.of(sample, formula)


def _regressors(
    relations: Relations,
    grid: Array,
    links: Sequence[Any],
    rows: RequestedRows,
    cells: TargetCells,
    fitted_units: Array,
) -> tuple[Array, bool]:
    """The fit's regressors, from a grid of all the formula's columns with the rows in `cells`.

    Then whether the fitted cells are in the regimes that they had.
    """
    is_broken, columns = relations.broken(grid, links, cells.fitted_periods)
    if columns:
        faulty = np.flatnonzero(is_broken[cells.unit, cells.period])
        labels = faulty if rows.index is None else rows.index[faulty]
        where = f"the rows {listing(labels)}" if len(faulty) else "the fitted units under this W"
        raise IdentificationError(
            f"The fit cannot predict {where}: that needs coefficients for {listing(columns)}, "
            "which were omitted as redundant. Keep to the combinations of levels that the data "
            "have, to each unit's own value of what the fixed effects absorb, and to neighbours "
            "under which an omitted Durbin term stays redundant; or fit a model without that term."
        )
    sample = relations.sample
    regimes, are_same = target_regimes(sample, rows, cells, fitted_units, len(grid))
    return sample.recipe.make(grid, links, regimes), are_same


def _new_weights(sample: Sample, request: Request) -> list[list[Weights]]:
    """For w, m and w_durbin."""
    given = []
    for option, letter in LETTERS.items():
        value = getattr(request, option)
        given.append([] if value is None else read_list(value, letter))
        if len(given[-1]) != (count := len(getattr(sample, option))):
            raise WeightsError(f"The fit had {count} matrices in {option}. Pass as many.")
    groups = [
        [in_order_of(given[0][0], item).exact().normalized(sample.normalize) for item in group]
        for group in given
    ]
    for new, old in zip(chain(*groups), sample.w + sample.m + sample.w_durbin, strict=True):
        if _scaled_differently(new, Weights(old, None), sample.normalize):
            raise WeightsError(
                f"The new {new.name} is {new.scaling(None)}, unlike the fit's, so the estimates "
                "do not carry over. Scale both in the same way."
            )
    return groups


def _scaled_differently(new: Weights, old: Weights, normalize: str | None) -> bool:
    if new.is_row_standardized != old.is_row_standardized:
        return True
    if normalize is not None or (new.is_binary and old.is_binary):
        return False
    return None not in (new.row_sum, old.row_sum) and not same_sum(new.row_sum, old.row_sum)
