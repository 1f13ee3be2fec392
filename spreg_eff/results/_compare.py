"""Several fits side by side."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, combinations

import numpy as np
import pandas as pd

from .._labels import nested_index
from .._messages import check_choice
from .._report import Report, ShowsSummary, Table, number
from ..effects._calculator import KINDS
from ..estimators._estimate import Estimate
from ..exceptions import UnavailableError, UnsupportedError
from ._counts import NamesAndCounts
from ._estimates import record_of
from ._nesting import same_sample
from ._results import SpatialResults, facts_of

_FIT = {"nobs": "Observations", "llf": "Log-likelihood", "aic": "AIC", "bic": "BIC"}
_MEASURES = {
    "rsquared": "R-squared",
    "pseudo_rsquared": "Pseudo R-squared",
    "pseudo_rsquared_fitted": "Pseudo R-squared, fitted",
}
_BY_VARIABLE = "impacts(by='variable')"
_SECTIONS = ("params", *KINDS, "fit")
_ESTIMATORS = {
    "ml": "ML",
    "adjusted": "adjusted score",
    "unadjusted": "plain ML",
    "onestep": "one-step",
    "bias_corrected": "corrected ML",
    "2sls": "2SLS",
    "gmm": "GMM",
    "ols": "OLS",
    "inconsistent_ols": "OLS (inconsistent)",
}
# Effects and clusters come from the summary's lines, which every saved fit has, with data or not.
_EFFECTS = {
    "none (pooled)": "",
    "twoway": "entity, time",
    "entity, in Baltagi's form": "entity (Baltagi)",
    "entity, in Kapoor, Kelejian and Prucha's form": "entity (KKP)",
}
_LEVELS = re.compile(r" \([\d,]+ levels\)(?=, |$)")
_CLUSTERS = re.compile(
    r"; ([\d,]+ clusters.*?)(, any correlation within each)?(, no small-sample correction)?\)$",
    re.DOTALL,
)

Key = tuple[str, str, str]


def compare(
    results: Sequence[SpatialResults] | Mapping[str, SpatialResults],
    names: Sequence[str] | None = None,
    *,
    impacts: bool | str = True,
    stars: bool = True,
) -> "Comparison":
    """Put models and estimators side by side, with impacts and information criteria.

    Parameters
    ----------
    results : sequence or dict of SpatialResults
    names : sequence of str, optional
        Column headings. By default a dict's keys, or the models' names.
    impacts : bool, "column" or "variable"
        True or ``"column"`` gives a row for each column of the design, and ``"variable"`` one for
        each variable, as ``by`` does in `SpatialResults.impacts`.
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
        names = list(results) if names is None else names
        results = list(results.values())
    fits = list(results) if isinstance(results, Iterable) else []
    if not fits or not all(isinstance(fit, SpatialResults) for fit in fits):
        raise TypeError(
            "compare takes a list of fitted spreg_eff results, such as [a.fit(), b.fit()]. For "
            "OLS fit se.Linear."
        )
    if isinstance(impacts, str):
        check_choice("impacts", impacts, (True, False, "column", "variable"))
    if isinstance(names, str):
        raise TypeError("names must be a list with a heading for each result.")
    headings = [record_of(fit)[1].model for fit in fits] if names is None else list(map(str, names))
    if len(headings) != len(fits):
        raise ValueError(f"There are {len(headings)} names for {len(fits)} results.")
    if len(set(headings)) < len(headings):
        headings = [f"{name} ({k})" for k, name in enumerate(headings, start=1)]
    return Comparison(dict(zip(headings, fits, strict=True)), impacts, stars)


class Comparison(ShowsSummary):
    """A table of several fits, as `compare` returns it.

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> model = se.SAR.from_formula("CRIME ~ INC", data.frame, w=data.w)
    >>> list(se.compare({"ML": model.fit(), "GMM": model.fit_gmm()}).to_frame())
    ['ML', 'GMM']
    """

    def __init__(
        self, fits: Mapping[str, SpatialResults], impacts: bool | str, stars: bool
    ) -> None:
        self._stars = stars
        self._notes = ["Standard errors in parentheses."]
        if stars:
            tests = " or ".join(sorted({"t" if fit.use_t else "z" for fit in fits.values()}))
            self._notes[0] += f" * p < 0.1, ** p < 0.05, *** p < 0.01, by {tests} tests."
        self._described = [_describe(fit) for fit in fits.values()]
        counts = [record_of(fit)[1] for fit in fits.values()]
        regressors = {name for item in counts for name in item.names[: len(item.terms)]}
        self._structural = {name for item in counts for name in item.names[: item.structural]}

        def place(key: Key) -> tuple[int, int]:
            return _SECTIONS.index(key[0]), (key[1] not in regressors) + (
                key[1] not in self._structural
            )

        columns = {name: self._column(name, fit, impacts) for name, fit in fits.items()}
        for key, values in _measures(list(fits.values())).items():
            for column, value in zip(columns.values(), values, strict=True):
                column["fit", key, "estimate"] = value
        keys = sorted(dict.fromkeys(chain(*columns.values())), key=place)
        index = nested_index(keys, ["section", "term", "statistic"])
        index = index[np.lexsort(index.codes[::-1])]
        self._frame = pd.DataFrame(
            {name: [column.get(key, np.nan) for key in index] for name, column in columns.items()},
            index,
        )
        if not all(same_sample(*pair) for pair in combinations(fits.values(), 2)):
            self._notes.append(
                "The outcomes or samples differ, so likelihoods and criteria are not comparable."
            )

    def _column(self, name: str, fit: SpatialResults, impacts: bool | str) -> dict[Key, float]:
        """One fit's numbers. Its warnings join the notes."""
        estimates = zip(fit.param_names, fit.params, fit.bse, fit.pvalues, strict=True)
        rows = [("params", *row) for row in estimates]
        estimate, _ = record_of(fit)
        notes = [note.text for note in estimate.notes if note.category]
        if estimate.restriction is not None:
            notes.append(f"restricted to {estimate.restriction.describe(fit.param_names)}.")
        if impacts:
            try:
                found = fit.impacts("variable" if impacts == "variable" else "column")
            except UnsupportedError as error:
                notes.append(f"no impacts. {error}")
            else:
                notes += [
                    note.replace(_BY_VARIABLE, "compare(..., impacts='variable')")
                    for note in found.notes
                    if _BY_VARIABLE in note or "left out" in note
                ]
                rows += [
                    (kind, term, row[kind], row[f"{kind}_se"], row[f"{kind}_pvalue"])
                    for term, row in found.to_frame().iterrows()
                    for kind in KINDS
                ]
        self._notes += [f"{name}: {note}" for note in notes]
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
        table: Table = [["", *self._frame]]
        for (section, term, statistic), values in self._frame.iterrows():
            if section == "fit" and values.notna().any():
                digits = 0 if term == "nobs" else 2 if term in _FIT else 3
                table.append(
                    [
                        (_FIT | _MEASURES)[term],
                        *("" if np.isnan(v) else f"{v:.{digits}f}" for v in values),
                    ]
                )
            elif section != "fit" and statistic == "estimate":
                table += self._rows(section, term)
        for label in self._described[0]:
            cells = [item[label] for item in self._described]
            if any(cells):
                table.append([label, *(cell or "none" for cell in cells)])
        return Report("Comparison of models", tables=[table], notes=self._notes)

    def _rows(self, section: str, term: str) -> Table:
        """The estimates of one term, and under them their standard errors."""
        # Zero is no hypothesis for a scale or a shape.
        starred = self._stars and (section != "params" or term in self._structural)
        upper = [term if section == "params" else f"{section.capitalize()}: {term}"]
        lower = [""]
        block = self._frame.loc[section].loc[term].loc[["estimate", "se", "pvalue"]]
        for value, error, pvalue in block.to_numpy().T:
            stars = "*" * sum(pvalue < level for level in (0.1, 0.05, 0.01)) * starred
            # An impact that the model rules out is no estimate.
            is_absent = np.isnan(value) or (section != "params" and value == error == 0)
            upper.append("" if is_absent else number(value) + stars)
            lower.append("" if is_absent else f"({number(error)})")
        return [upper, lower] if any(upper[1:]) else []

    def as_text(self) -> str:
        """Plain text."""
        return self.summary().as_text()

    def as_html(self) -> str:
        """An HTML fragment."""
        return self.summary().as_html()

    def as_latex(self) -> str:
        """A LaTeX fragment that needs no packages."""
        return self.summary().as_latex()


def _measures(fits: Sequence[SpatialResults]) -> dict[str, list[float]]:
    """One kind to a row. The correlation is shown only where the others leave a fit without any."""

    def pseudo(fit: SpatialResults, kind: str) -> float:
        try:
            return fit.pseudo_rsquared(kind)
        except UnavailableError:
            return np.nan

    rows = {"rsquared": [getattr(fit, "rsquared", np.nan) for fit in fits]}
    for key, kind in (("pseudo_rsquared", "cs"), ("pseudo_rsquared_fitted", "fitted")):
        if all(np.isnan(row).any() for row in rows.values()):
            rows[key] = [pseudo(fit, kind) for fit in fits]
    return {key: row for key, row in rows.items() if not np.isnan(row).all()}


def _estimator(estimate: Estimate, counts: NamesAndCounts) -> str:
    has_moments = any(
        name.startswith(("rho", "sigma2_")) for name in counts.names[len(counts.terms) :]
    )
    if estimate.method == "2sls" and has_moments:
        return "GS2SLS" if estimate.is_instrumented else "GM"
    return _ESTIMATORS.get(estimate.method, estimate.method)


def _clusters(covariance: str) -> str:
    """Such as '46 by state and 30 by year', from the summary's line on the covariance."""
    found = _CLUSTERS.search(covariance)
    if found is None:
        return ""
    text = found[1].replace(" clusters, one for each unit", " by unit")
    return re.sub(r"((?:^| and )[\d,]+) clusters", r"\1", text)


def _describe(fit: SpatialResults) -> dict[str, str]:
    """The rows in words. One that is empty for every fit is not shown."""
    estimate, counts = record_of(fit)
    facts = facts_of(fit)
    fixed = facts.get("Fixed effects", "")
    random = facts.get("Random effects", "")
    absorbed = _LEVELS.sub("", facts.get("Absorbed", ""))
    return {
        "Model": counts.model,
        "Estimator": _estimator(estimate, counts),
        "Fixed effects": ", ".join(filter(None, [_EFFECTS.get(fixed, fixed), absorbed])),
        "Random effects": _EFFECTS.get(random, random),
        "Covariance": fit.cov_type,
        "Clusters": _clusters(facts.get("Covariance", "")),
        "Errors": fit.distribution.family.name if estimate.assumes_density else "any",
    }
