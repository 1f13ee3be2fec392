"""Several fits side by side."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._report import Report, ShowsSummary, Table, number
from ..effects._impacts import KINDS
from ..exceptions import UnsupportedError
from ._results import SpatialResults

_FIT = {"nobs": "Observations", "llf": "Log-likelihood", "aic": "AIC", "bic": "BIC"}


def compare(
    results: Sequence[SpatialResults] | Mapping[str, SpatialResults],
    names: Sequence[str] | None = None,
    *,
    impacts: bool = True,
    stars: bool = True,
) -> "Comparison":
    """Put models and estimators side by side, with impacts and information criteria.

    Parameters
    ----------
    results : sequence or dict of SpatialResults
    names : sequence of str, optional
        Column headings. By default a dict's keys, or the models' names.
    impacts : bool
    stars : bool
        Whether the printed tables mark significance.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> fits = [
    ...     m.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    ...     for m in (se.SAR, se.SEM)
    ... ]
    >>> se.compare(fits).to_frame().loc[("fit", "aic", "estimate")].round(2).to_dict()
    {'SAR': 374.78, 'SEM': 376.76}
    """
    if isinstance(results, Mapping):
        names, results = names or list(results), list(results.values())
    fits = [] if isinstance(results, SpatialResults) else list(results)
    if not fits or not all(isinstance(fit, SpatialResults) for fit in fits):
        raise TypeError("compare takes a list of spreg_eff results. For OLS fit se.Linear.")
    headings = [str(name) for name in names or (fit._outline.model for fit in fits)]
    if len(headings) != len(fits):
        raise ValueError(f"There are {len(headings)} names for {len(fits)} results.")
    counts = Counter(headings)
    headings = [
        name if counts[name] == 1 else f"{name} ({k})" for k, name in enumerate(headings, start=1)
    ]
    return Comparison(dict(zip(headings, fits, strict=True)), impacts, stars)


class Comparison(ShowsSummary):
    """A table of several fits, as `compare` returns it."""

    def __init__(self, fits: Mapping[str, SpatialResults], impacts: bool, stars: bool) -> None:
        self._stars, self._notes = stars, ["Standard errors in parentheses."]
        if stars:
            self._notes[0] += " * p < 0.1, ** p < 0.05, *** p < 0.01, by z tests."
        self._described = {name: dict(fit._digest.facts) for name, fit in fits.items()}
        self._short = {
            name: [fit._outline.model, fit._estimate.method, fit.cov_type]
            for name, fit in fits.items()
        }
        columns = {name: self._column(name, fit, impacts) for name, fit in fits.items()}
        regressors = {
            name for fit in fits.values() for name in fit.param_names[: len(fit._outline.terms)]
        }
        structural = {
            name for fit in fits.values() for name in fit.param_names[: fit._outline.structural]
        }
        sections = ["params", *KINDS, "fit"]

        def place(key: tuple[str, str, str]) -> tuple[int, int]:
            return sections.index(key[0]), (key[1] not in regressors) + (key[1] not in structural)

        keys = sorted(
            dict.fromkeys(key for column in columns.values() for key in column), key=place
        )
        codes, levels = zip(
            *(pd.Index(part).factorize() for part in zip(*keys, strict=True)), strict=True
        )
        index = pd.MultiIndex(levels, codes, names=["section", "term", "statistic"])[
            np.lexsort(codes[::-1])
        ]
        self._frame = pd.DataFrame(
            {n: [c.get(key, np.nan) for key in index] for n, c in columns.items()}, index
        )
        self._structural = structural
        samples = {
            (fit._outline.y_name, fit._outline.nobs, fit._outline.effective_nobs)
            for fit in fits.values()
        }
        if len(samples) > 1:
            self._notes.append(
                "The outcomes or samples differ, so likelihoods and criteria are not comparable."
            )

    def _column(
        self, name: str, fit: SpatialResults, impacts: bool
    ) -> dict[tuple[str, str, str], float]:
        rows = [
            ("params", *row)
            for row in zip(fit.param_names, fit.params, fit.bse, fit.pvalues, strict=True)
        ]
        try:
            for found in [fit.impacts()] if impacts else []:
                for term, row in found.to_frame().iterrows():
                    rows += [
                        (kind, term, row[kind], row[f"{kind}_se"], row[f"{kind}_pvalue"])
                        for kind in KINDS
                    ]
                self._notes += [
                    f"{name}: {note}" for note in found.notes if "by='variable'" in note
                ]
        except UnsupportedError as error:
            self._notes.append(f"{name}: no impacts. {error}")
        self._notes += [f"{name}: {note.text}" for note in fit._estimate.notes if note.category]
        column = {
            (section, term, statistic): value
            for section, term, *values in rows
            for statistic, value in zip(("estimate", "se", "pvalue"), values, strict=True)
        }
        return column | {("fit", key, "estimate"): getattr(fit, key, np.nan) for key in _FIT}

    def to_frame(self) -> pd.DataFrame:
        """The numbers: a column per fit, and rows (section, term, statistic).

        The sections are ``params``, ``direct``, ``indirect``, ``total`` and ``fit``, and the
        statistics ``estimate``, ``se`` and ``pvalue``. What a fit lacks is NaN.
        """
        return self._frame.copy()

    def summary(self) -> Report:
        """The table for text, HTML or LaTeX."""
        names, cells = (
            list(self._frame),
            dict(zip(self._frame.index, self._frame.to_numpy(), strict=True)),
        )
        table: Table = [["", *names]]
        for section, term, statistic in cells:
            values = cells[section, term, statistic]
            if section == "fit":
                digits = 0 if term == "nobs" else 2
                table.append(
                    [_FIT[term], *("" if np.isnan(v) else f"{v:.{digits}f}" for v in values)]
                )
            elif statistic == "estimate":
                marked = self._stars and (section != "params" or term in self._structural)
                marks = [
                    "*" * sum(p < level for level in (0.1, 0.05, 0.01)) * marked
                    for p in cells[section, term, "pvalue"]
                ]
                label = term if section == "params" else f"{section.capitalize()}: {term}"
                table.append(
                    [
                        label,
                        *(
                            "" if np.isnan(v) else number(v) + m
                            for v, m in zip(values, marks, strict=True)
                        ),
                    ]
                )
                errors = zip(values, cells[section, term, "se"], strict=True)
                table.append(["", *("" if np.isnan(v) else f"({number(e)})" for v, e in errors)])
        for k, label in enumerate(("Model", "Estimator", "Covariance")):
            table.append([label, *(self._short[name][k] for name in names)])
        table.append(
            [
                "Errors",
                *(
                    self._described[n]["Errors v"].replace("distribution not specified", "any")
                    for n in names
                ),
            ]
        )
        return Report("Comparison of models", tables=[table], notes=self._notes)

    def as_text(self) -> str:
        """Plain text."""
        return self.summary().as_text()

    def as_html(self) -> str:
        """An HTML fragment."""
        return self.summary().as_html()

    def as_latex(self) -> str:
        """A LaTeX fragment that needs no packages."""
        return self.summary().as_latex()
