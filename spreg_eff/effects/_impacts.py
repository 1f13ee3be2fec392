"""Direct, indirect and total impacts with their uncertainty."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from .._labels import nested_index
from .._messages import check_alpha, check_choice, check_count
from .._progress import track
from .._reference import critical_value, letter, two_sided
from .._report import Report, ShowsSummary, fixed, number
from .._typing import Array, Seed
from ..estimators._estimate import Estimate
from ..exceptions import UnavailableError, UnsupportedError
from ..filters._base import Filter
from ..likelihood._problem import Problem
from ..linalg._small import equilibrate
from ._horizons import AfterPeriods, multipliers_for
from ._impact_plots import plot_intervals, plot_paths
from ._multipliers import Multipliers, without_rounding
from ._slopes import Slopes

KINDS = ("direct", "indirect", "total")


class Calculator:
    """The impacts of one fit."""

    def __init__(
        self,
        problem: Problem,
        estimate: Estimate,
        lag: Filter,
        slopes: Slopes,
        horizon: Any = "short",
    ) -> None:
        self.problem = problem
        self.estimate = estimate
        self.slopes = slopes
        self._lag = lag
        self.multipliers = multipliers_for(problem, lag, slopes.rows, horizon, estimate.params)
        self._at = problem.lik.at
        self.lam = estimate.params[self.multipliers.positions]
        """lambda, and beyond the short run the time lags."""
        self.beta = estimate.params[self._at.beta]

    def linearized(
        self, order: int | None = None, multipliers: Multipliers | None = None
    ) -> tuple[Array, Array]:
        """The impacts and their gradients by all the parameters."""
        multipliers = multipliers or self.multipliers
        loadings = multipliers.loadings(self.lam, order)
        gradients = np.zeros((*loadings.shape[:2], len(self.estimate.params)))
        gradients[..., self._at.beta] = loadings
        if not len(loadings):
            return loadings @ self.beta, gradients
        # Impacts are linear in beta, and need central differences only in the rest.
        for j, step in enumerate(np.diag(1e-5 * multipliers.room(self.lam))):
            above = multipliers.loadings(self.lam + step, order)
            below = multipliers.loadings(self.lam - step, order)
            gradients[..., multipliers.positions[j]] = (above - below) @ self.beta / (2 * step[j])
        return loadings @ self.beta, gradients

    def simulated(self, reps: int, rng: Seed) -> Array:
        """Impacts at normal draws of the parameters, less those outside the admissible set."""
        check_count("reps", reps, 20)
        at = self._at
        estimate = self.estimate
        positions = self.multipliers.positions
        stop = max(at.lag.stop, positions.max(initial=-1) + 1)
        if any(j < stop for j in estimate.no_se):
            raise UnsupportedError(
                "Impacts cannot be simulated without standard errors; see the summary's notes."
            )
        if not self.slopes.rows:
            return np.zeros((reps, 0, len(KINDS)))
        # A symmetric root, since a restriction makes the covariance singular and Cholesky fail.
        scaled, scale = equilibrate(estimate.covariance[:stop, :stop])
        values, vectors = np.linalg.eigh(scaled)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * scale
        generator = np.random.default_rng(rng)
        deviations = generator.standard_normal((reps, len(root))) @ root
        if estimate.df is not None:  # a multivariate t, to agree with the fit's own intervals
            deviations /= np.sqrt(generator.chisquare(estimate.df, (reps, 1)) / estimate.df)
        draws = estimate.params[:stop] + deviations
        draws = draws[[self.multipliers.admits(lam) for lam in draws[:, positions]]]
        lams = draws[:, positions]
        evaluate = self.multipliers.loadings
        # With most of them gone, the rest no longer describe the estimate's distribution.
        if len(draws) < reps / 2:
            raise UnsupportedError(
                "Most draws leave the admissible range, or are explosive. Use method='delta'."
            )
        if not (np.ptp(lams, axis=0) > 1e-10 * np.abs(self.lam)).any():  # absent or held fixed
            loadings = np.array([evaluate(self.lam)])
        elif lams.shape[1] == 1:
            loadings = self._interpolated(lams[:, 0])
        else:
            loadings = np.array([evaluate(lam) for lam in track(lams, "Impacts")])
        return (loadings * draws[:, None, None, at.beta]).sum(axis=-1)

    def _interpolated(self, lams: Array) -> Array:
        """Without its poles the curve is gentle, and a few exact points describe it."""
        low, high = self._lag.bounds[0]
        # Chebyshev's points over the draws. The factor below cancels the pole at each bound.
        nodes = lams.min() + np.ptp(lams) * (1 - np.cos(np.linspace(0, np.pi, 17))) / 2
        exact = [
            (high - node) * (node - low) * self.multipliers.loadings(np.array([node]))
            for node in track(nodes, "Impacts")
        ]
        return CubicSpline(nodes, exact)(lams) / ((high - lams) * (lams - low))[:, None, None, None]


def compute_impacts(calculator: Calculator, method: str, reps: int, rng: Seed) -> "Impacts":
    """The impacts, with standard errors by the delta method or from simulated parameters."""
    check_choice("method", method, ("delta", "simulation"))
    names = [slope.name for slope in calculator.slopes.rows]
    notes = list(calculator.slopes.notes)
    if calculator.problem.time_lags is not None:
        short = "These are short-run impacts, within the period. See horizon= for later ones."
        notes.append(calculator.multipliers.description or short)
    values, gradients = calculator.linearized()
    errors = np.sqrt(calculator.estimate.variance_of(gradients))
    draws = None
    if method == "simulation":
        draws = calculator.simulated(reps, rng)
        errors = draws.std(axis=0, ddof=1)
        notes.append(
            f"Standard errors, p-values and percentile intervals are from {len(draws)} draws."
        )
        if len(draws) < reps:
            notes.append(
                f"{reps - len(draws)} more draws left the admissible interval. So near a bound the "
                "standard errors are unstable; rely on the intervals."
            )
    else:
        notes.append("Standard errors are by the delta method.")
    if np.isnan(errors).any():
        notes.append("Some are missing because a parameter has none; see the fit's summary.")
    if not names:
        notes = list(calculator.slopes.notes)
        if not any("left out" in note for note in notes):
            notes = ["The model has no regressor that varies, so it has no impacts."]
    return Impacts(names, values, errors, notes, draws, calculator, calculator.estimate.df)


class Impacts(ShowsSummary):
    """Average effects on the outcome, as ``results.impacts`` returns them.

    The *direct* impact is that of a unit's own regressor on itself, feedback included. The
    *total* impact is that of the same change in every unit, and the *indirect* impact, or
    spillover, is the difference.

    References
    ----------
    LeSage and Pace (2009), section 2.7.

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> res.impacts().to_frame()[["direct", "indirect", "total"]].round(3)
           direct  indirect  total
    INC    -1.086    -0.727 -1.813
    HOVAL  -0.280    -0.187 -0.467
    """

    _df: int | None = None  # impacts that an earlier release pickled have none

    def __init__(
        self,
        names: Sequence[str],
        values: Array,
        errors: Array,
        notes: Sequence[str],
        draws: Array | None = None,
        calculator: Calculator | None = None,
        df: int | None = None,
    ) -> None:
        self._names = list(names)
        self._values = values
        self._errors = errors
        self._draws = draws
        self.notes = tuple(notes)
        self._calculator = calculator
        self._df = df

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_calculator": None}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Impacts":
        return self  # read-only, and a copy made by pickling would lose the data

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per variable: each impact with ``_se``, ``_pvalue``, ``_lower`` and ``_upper``."""
        return _frame(
            pd.Index(self._names), self._values, self._errors, alpha, self._df, self._draws
        )

    def summary(self, alpha: float = 0.05) -> Report:
        """The impacts as a table for text, HTML or LaTeX."""
        frame = self.to_frame(alpha)
        tables = []
        for kind in KINDS if self._names else ():
            header = [
                kind.capitalize(),
                "impact",
                "std err",
                f"P>|{letter(self._df)}|",
                f"[{alpha / 2:g}",
                f"{1 - alpha / 2:g}]",
            ]
            rows = [header]
            for name, row in frame.iterrows():
                rows.append(
                    [
                        str(name),
                        number(row[kind]),
                        number(row[f"{kind}_se"]),
                        fixed(row[f"{kind}_pvalue"]),
                        number(row[f"{kind}_lower"]),
                        number(row[f"{kind}_upper"]),
                    ]
                )
            tables.append(rows)
        return Report("Impacts", tables=tables, notes=self.notes)

    def _source(self) -> Calculator:
        """The calculator, or a refusal if the data are gone."""
        if self._calculator is None:
            raise UnavailableError(
                "This needs the data, which pickled impacts and results after remove_data() do "
                "not hold. Call impacts() on a result that has its data."
            )
        return self._calculator

    def by_order(self, orders: int = 4, alpha: float = 0.05) -> pd.DataFrame:
        """The impacts split by the number of links that they pass through.

        Rows are (variable, order) for the orders 0 to `orders`, and ``"rest"`` for all beyond,
        so that they add up to `to_frame`. Standard errors are by the delta method.
        """
        check_count("orders", orders, 0)
        source = self._source()
        parts = [source.linearized(order) for order in track(range(orders + 1), "Impacts by order")]
        whole_values, whole_gradients = source.linearized()
        values = _with_rest([part[0] for part in parts], whole_values)
        gradients = _with_rest([part[1] for part in parts], whole_gradients)
        keys = list(product(self._names, [*range(orders + 1), "rest"]))
        index = nested_index(keys, ["variable", "order"])
        errors = np.sqrt(source.estimate.variance_of(gradients))
        return _frame(index, values.reshape(-1, 3), errors.reshape(-1, 3), alpha, self._df)

    def by_period(self, alpha: float = 0.05, *, cumulative: bool = True) -> pd.DataFrame:
        """In a dynamic panel, the impacts in each period up to a `horizon` that is a number.

        Rows are (variable, period), where 0 is the period of the change. With `cumulative` the
        change lasts, and without it lasts for that one period. Standard errors are by the delta
        method.
        """
        source = self._source()
        if not isinstance(last := source.multipliers, AfterPeriods):
            raise UnsupportedError(
                "by_period needs a dynamic panel and a number of periods: impacts(horizon=10)."
            )
        periods = range(last.periods + 1)
        parts = [source.linearized(None, last.after(h)) for h in track(periods, "Impacts")]
        values, gradients = (np.stack(part, axis=1) for part in zip(*parts, strict=True))
        if not cumulative:
            values, gradients = (np.diff(part, axis=1, prepend=0) for part in (values, gradients))
        index = nested_index(list(product(self._names, periods)), ["variable", "period"])
        errors = np.sqrt(source.estimate.variance_of(gradients))
        return _frame(index, values.reshape(-1, 3), errors.reshape(-1, 3), alpha, self._df)

    def by_unit(self) -> pd.DataFrame:
        """Each unit's impacts, labelled like the data and so ready to map.

        Columns are (variable, kind). ``direct`` is the effect of a unit's own change on itself,
        ``indirect`` what it receives from a change in all others, ``total`` their sum, and
        ``emitted`` what its own change does to all others. Past 8,000 units the direct effects
        are approximate, and ``attrs["error"]`` holds their typical relative error.
        """
        source = self._source()
        problem = source.problem
        sample = source.problem.sample
        parts, error = source.multipliers.by_unit(source.lam, source.beta)
        direct, total, reach = parts.transpose(1, 2, 0)
        values = np.stack([direct, total - direct, total, reach - direct], axis=-1)
        values = values.reshape(len(direct), 4 * len(self._names))
        values, index = sample.label_units(problem.space.outward(values))
        keys = list(product(self._names, [*KINDS, "emitted"]))
        frame = pd.DataFrame(values, index, nested_index(keys, ["variable", "kind"]))
        frame.attrs["error"] = error
        return frame

    def plot(self, ax: Any = None, alpha: float = 0.05) -> Any:
        """Each impact with its confidence interval. Returns the figure.

        Each variable gets a scale of its own, unless you pass one `ax` for all.

        With a number of periods for the `horizon` it draws `by_period`, and `ax` holds an axes for
        each variable.
        """
        if not self._names:
            raise UnsupportedError(
                "The model has no regressor that varies, so there are no impacts to plot."
            )
        if self._calculator is not None and isinstance(self._calculator.multipliers, AfterPeriods):
            return plot_paths(self.by_period(alpha), ax, alpha)
        return plot_intervals(self.to_frame(alpha), ax, alpha)


def _with_rest(by_order: list[Array], whole: Array) -> Array:
    """The orders along the second axis, followed by what they leave of the whole."""
    rest = without_rounding(whole - sum(by_order), whole)
    return np.stack([*by_order, rest], axis=1)


def _frame(
    index: pd.Index,
    values: Array,
    errors: Array,
    alpha: float,
    df: int | None,
    draws: Array | None = None,
) -> pd.DataFrame:
    """The table of the three kinds, with percentile intervals if there are draws."""
    check_alpha(alpha)
    with np.errstate(all="ignore"):
        pvalues = two_sided(values / errors, df)
    lower = values - critical_value(alpha, df) * errors
    upper = values + critical_value(alpha, df) * errors
    if draws is not None:
        lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
        # Twice the share of draws on the rarer side of zero. The added one keeps it positive.
        fewer = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
        pvalues = np.minimum(2 * (1 + fewer) / (1 + len(draws)), 1)
    # An impact that the model fixes at zero gives no evidence against zero.
    pvalues = np.where((values == 0) & (errors == 0), 1.0, pvalues)
    groups = [{"": values, "_se": errors}, {"_pvalue": pvalues}, {"_lower": lower, "_upper": upper}]
    columns = {
        kind + end: part[:, k]
        for group in groups
        for k, kind in enumerate(KINDS)
        for end, part in group.items()
    }
    return pd.DataFrame(columns, index)
