"""How the design changes when one column, or one of the user's variables, changes by a unit."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import listing
from .._typing import Array
from ..exceptions import UnsupportedError
from ..sample._coding import products
from ..sample._columns import level_name
from ..sample._estimable import Relations
from ..sample._expressions import variables
from ..sample._formula import Formula
from ..sample._sample import Sample


class Slope(NamedTuple):
    name: str
    columns: Array
    """Among the sample's sources."""
    values: Array
    """The change in those columns: a row for each unit, or one row if all units agree."""
    regime: int | None = None
    """The regime that every unit is taken to be in, if not its own."""


class Slopes(NamedTuple):
    rows: list[Slope]
    notes: list[str]


def by_column(sample: Sample) -> Slopes:
    found = _by_source(sample)
    regimes = sample.regimes
    if regimes is None or not found.rows:
        return found
    rows = [
        row._replace(name=f"{regimes.name(code)}:{row.name}", regime=code)
        for code in range(len(regimes.levels))
        for row in found.rows
    ]
    note = (
        "Each row is the impact if every unit were in that regime. impacts(by='variable') has the "
        "average over the units, each in its own."
    )
    return Slopes(rows, [*found.notes, note])


def _by_source(sample: Sample) -> Slopes:
    sources = sample.sources
    varying = np.flatnonzero(np.ptp(sources.x, axis=0) > 0)
    terms = dict.fromkeys(sources.terms[j] for j in varying)
    relative = [term for term in terms if term in sample.omissions.relative]
    rows = [
        Slope(sources.names[j], np.array([j]), np.ones((1, 1)))
        for j in varying
        if sources.terms[j] not in relative
    ]
    reads = sample.formula.reads if sample.formula else {}
    uses = Counter(name for names in reads.values() for name in names)

    def is_one_variable(term: str) -> bool:
        """One column, or dummies against a reference level, from a variable used only here."""
        columns = [name for name, of in zip(*sources[1:], strict=True) if of == term]
        alone = len(reads[term]) <= 1 and all(uses[name] == 1 for name in reads[term])
        return alone and (columns == [term] or all("[T." in name for name in columns))

    notes = []
    shown = [term for term in reads if term in terms and term not in relative]
    if tangled := [term for term in shown if not is_one_variable(term)]:
        notes.append(
            f"The rows for {listing(tangled)} are not the effect of a variable, because their "
            "columns do not change one at a time. Use impacts(by='variable')."
        )
    if relative:
        notes.append(
            f"{listing(relative)} left out: the impacts would depend on which redundant columns "
            "were omitted. impacts(by='variable') has any that the data identify."
        )
    return Slopes(rows, notes)


def by_variable(
    sample: Sample,
    formula: Formula | None,
    table: pd.DataFrame | None = None,
    regime: int | None = None,
) -> Slopes:
    """Derivatives for quantities, and contrasts with the reference level for factors.

    They are taken at the data and in each unit's regime, or else at `table` and in `regime`.
    """
    if formula is None:
        plain = _by_source(sample)
        return plain._replace(rows=[row._replace(regime=regime) for row in plain.rows])
    table = formula.table if table is None else table
    relations = Relations.of(sample, formula)
    count = len(sample.sources.names)
    reads = formula.reads
    rows = []
    skipped = []
    unidentified = []
    for name, column in formula.table.items():
        own = [j for j, term in enumerate(relations.terms) if name in reads[term]]
        if not own:
            continue
        dependence = _Dependence(formula, table, name, [relations.names[j] for j in own])
        changes: Iterable[tuple[str, Array, Array]]
        if formula.is_factor(name):
            changes = dependence.contrasts(_levels(relations, column, own))
        elif formula.steps_in(name) or (slope := dependence.derivative()) is None:
            skipped.append(name)
            continue
        else:
            changes = [(name, np.arange(len(own)), slope)]
        for label, moved, change in changes:
            if regime is None:
                _check_steady(sample, change)
            found = _by_unit(sample, label, np.array(own)[moved], change)
            if relations.allow(found.columns, found.values):
                is_kept = found.columns < count
                rows.append(Slope(label, found.columns[is_kept], found.values[:, is_kept], regime))
            else:
                unidentified.append(label)
    notes = [
        "Each row is the average effect of one more unit of the variable, or of a change of level."
    ]
    if skipped:
        notes.append(
            f"{listing(skipped)} left out: it is constant or a date, or a term has no derivative "
            "by it, as where it is cut into classes."
        )
    if unidentified:
        notes.append(
            f"{listing(unidentified)} left out: the data do not identify the effect, which would "
            "depend on which redundant columns were omitted."
        )
    return Slopes(rows, notes)


class _Dependence:
    """Some columns of the design as a function of one variable.

    Each is a product of factors that read the variable and of others, which are coded only once.
    """

    def __init__(
        self, formula: Formula, table: pd.DataFrame, name: str, columns: list[str]
    ) -> None:
        self._table = table
        self._observed = formula.table
        self._name = name
        wanted = set(columns)
        self._products = [item for item in products(formula) if item.names[0] in wanted]
        coded = pd.Index([column for item in self._products for column in item.names])
        self._order = coded.get_indexer(pd.Index(columns))
        codes = {factor.code for item in self._products for factor in item.factors}
        self._reading = {code for code in codes if name in variables(code)}
        others = codes - self._reading
        read = {variable for code in self._reading for variable in variables(code)}
        self._is_mixed = len(read.intersection(self._table)) > 1
        # Without an interaction a change of level is the same in every row, so one row will do.
        self._rest = self._multiply(others, self._table if others else self._table.iloc[:1])

    def _multiply(self, codes: set[str], table: pd.DataFrame) -> Array:
        """The product of these factors in each column."""
        blocks = []
        for item in self._products:
            block = np.ones((len(table), len(item.names)))
            for factor in item.factors:
                if factor.code in codes:
                    block *= item.values(factor, table)
            blocks.append(block)
        return np.hstack(blocks).take(self._order, axis=1)

    def design(self, values: Any) -> Array:
        """The columns with these values of the variable."""
        table = self._table.assign(**{self._name: values})
        with np.errstate(all="ignore"):
            return self._multiply(self._reading, table) * self._rest

    def derivative(self) -> Array | None:
        return _derivative(self.design, self._observed[self._name], self._table[self._name])

    def contrasts(self, levels: list[Any]) -> Iterator[tuple[str, Array, Array]]:
        """For each level after the first: a label, the columns that move, and their change."""
        codings = self._codings(levels)
        base = next(codings)
        for level, coding in zip(levels[1:], codings, strict=True):
            change = coding - base
            moved = np.flatnonzero(change.any(axis=0))
            label = f"{self._name}[{level} vs {levels[0]}]"
            yield label, moved, change[:, moved] * self._rest[:, moved]

    def _codings(self, levels: list[Any]) -> Iterator[Array]:
        """The factors that read the variable, at each level: one row, unless they read more."""
        column = self._table[self._name]
        if self._is_mixed:
            for level in levels:
                filled = pd.Series([level] * len(column), column.index, dtype=column.dtype)
                yield self._multiply(self._reading, self._table.assign(**{self._name: filled}))
        else:
            examples = self._observed.drop_duplicates(self._name)
            row_of = {level: row for row, level in enumerate(examples[self._name].tolist())}
            coded = self._multiply(self._reading, examples)
            yield from (coded[[row_of[level]]] for level in levels)


def _derivative(design: Callable[[Array], Array], column: pd.Series, at: pd.Series) -> Array | None:
    """Differences with ever shorter steps until they agree; None if they never do."""
    if column.dtype.kind not in "fiu":  # a date has no unit
        return None
    observed = column.to_numpy(float)
    values = at.to_numpy(float)
    low = min(observed.min(), values.min())
    high = max(observed.max(), values.max())
    if not np.ptp(observed):
        return None
    scale = np.minimum(values, observed.std()) if low > 0 else observed.std()
    moves = (design(np.roll(observed, 1)) != design(observed)).any(axis=0)
    # At a chosen value a slope can be zero by chance, as that of a square is at zero.
    moves &= np.array_equal(values, observed)
    floor = 1e-7 * np.abs(design(observed) - design(values)).sum(axis=0) / np.ptp(observed)
    previous = None
    for size in 10.0 ** -np.arange(4, 12):
        # Staying inside the observed range keeps splines and logarithms defined.
        below, above = (np.clip(values + sign * size * scale, low, high) for sign in (-1, 1))
        if np.any(above == below):
            break
        slope = (design(above) - design(below)) / (above - below)[:, None]
        if np.any(moves & ~slope.any(axis=0)):  # flat between jumps
            break
        if previous is not None and np.all(
            np.abs(slope - previous).sum(axis=0) <= 1e-4 * np.abs(slope).sum(axis=0) + floor
        ):
            return slope
        previous = slope
    return None


def _levels(relations: Relations, column: pd.Series, own: list[int]) -> list[Any]:
    """The levels, with the one that the coding of the main effect leaves out first.

    Where all levels are coded, that is the one whose columns were omitted.
    """
    levels = column.drop_duplicates().sort_values().tolist()
    coded = {relations.names[j].removeprefix(relations.terms[j]) for j in own}
    count = len(relations.sample.sources.names)
    kept = " ".join(relations.names[j] for j in own if j < count)
    omitted = " ".join(relations.names[j] for j in own if j >= count)

    def rank(level: Any) -> tuple[bool, bool]:
        name = level_name(level)
        return f"[T.{name}]" in coded, f"[{name}]" not in omitted or f"[{name}]" in kept

    return sorted(levels, key=rank)


def _check_steady(sample: Sample, change: Array) -> None:
    """A unit's slopes and its regime are each averaged over time, so only one of them may move."""
    regimes = sample.regimes
    if regimes is None or len(change) == 1 or sample.effects.shape[1] == 1:
        return
    grid = sample.to_grid(change)
    has_moved = np.ptp(grid, axis=1).max(initial=0) > 1e-6 * np.abs(grid).max(initial=0)
    if has_moved and sample.by_unit(regimes.codes)[1].any():
        raise UnsupportedError(
            "Both the slopes and the regimes change over time, so there is no one average. Choose "
            f"a regime, as with impacts(at={{{regimes.label!r}: {listing(regimes.levels[:1])}}})."
        )


def _by_unit(sample: Sample, name: str, columns: Array, change: Array) -> Slope:
    moved = change.any(axis=0)
    values = change[:, moved]
    if len(change) > 1:  # a cell whose regressors are unknown gets the mean
        mean = values.mean(axis=0)
        values = mean + sample.to_grid(values - mean).mean(axis=1)
    if np.all(np.ptp(values, axis=0) <= 1e-8 * np.abs(values).max(axis=0)):
        values = values.mean(axis=0, keepdims=True)
    return Slope(name, columns[moved], values)
