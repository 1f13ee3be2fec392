"""Trend, reduced-form and best linear predictions (Goulard, Laurent and Thomas-Agnan 2017)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._messages import check_alpha
from .._progress import track
from .._typing import Array
from ..estimators._estimate import Estimate
from ..exceptions import AlignmentError, UnavailableError, UnsupportedError
from ..likelihood._problem import Problem
from ..linalg._conditional import Conditional
from ..linalg._map import Map
from ..linalg._traces import diagonals
from ._scene import Scene

KINDS = ("reduced", "trend", "blup")


class Predictor:
    """One kind of prediction in one scene, as a function of the parameters."""

    def __init__(self, problem: Problem, scene: Scene, kind: str) -> None:
        self._problem, self._scene, self._kind = problem, scene, kind
        self._space, self._at = scene.space, problem.lik.at
        self._x = scene.space.inward(scene.x)
        self._last: tuple[bytes, Any] | None = None
        if kind == "blup":
            self._observed, self._unknown = self._observations()

    def _observations(self) -> tuple[Array, Array]:
        """The outcomes that are known, and the positions of the units that are new."""
        sample, scene = self._problem.sample, self._scene
        if scene.is_sample:
            return self._problem.grid(sample.y), np.zeros(0, dtype=int)
        fitted, own = scene.fitted_units, slice(sample.own_columns)
        if np.any(fitted < 0):
            raise AlignmentError(
                "kind='blup' needs a w= that holds all the fitted units, labelled as in the fit."
            )
        before = sample.to_grid(sample.x)[:, :, own]
        if sample.effects or not np.allclose(scene.x[fitted][:, :, own], before, rtol=1e-9, atol=0):
            raise UnsupportedError(
                "kind='blup' conditions on the observed outcomes, which belong to the fitted "
                "regressors, and exog changes those (or labels its rows otherwise). Use "
                "kind='reduced'."
            )
        observed = np.full(scene.x.shape[:2], np.nan)
        observed[fitted] = sample.to_grid(sample.y)
        observed = self._space.inward(observed)
        return observed, np.flatnonzero(np.isnan(observed[:, 0]))

    def rows(self, grid: Array) -> Array:
        grid = np.broadcast_to(grid.reshape(len(grid), -1), self._x.shape[:2])
        return self._space.outward(grid)[self._scene.unit, self._scene.period]

    def _filters(self, params: Array) -> tuple[Array, Array]:
        """lambda and rho, which a scene without weights does not use."""
        lam, rho = (
            params[self._at.lag][: self._space.lag.count],
            params[self._at.error][: self._space.error.count],
        )
        if self._kind != "trend" and not (
            self._space.lag.admits(lam) and self._space.error.admits(rho)
        ):
            raise UnsupportedError(
                "The spatial parameters lie outside the admissible interval of this W."
            )
        return lam, rho

    def _conditional(self, params: Array) -> Any:
        """For new units their conditional law; otherwise each unit's precision given the rest."""
        key = params[self._at.spatial].tobytes()
        if self._last is None or self._last[0] != key:
            lam, rho = self._filters(params)
            whitening = self._space.error.map(rho) @ self._space.lag.map(lam)
            found = (
                Conditional(whitening, self._unknown)
                if len(self._unknown)
                else self._diagonal(whitening.T @ whitening)
            )
            self._last = key, found
        return self._last[1]

    def _diagonal(self, item: Map) -> Array:
        operator = self._space.operator
        return (
            item @ np.ones(item.size)
            if operator is None
            else diagonals([item], operator, exact=True)[0]
        )

    def mean(self, params: Array, extra_shift: float = 0.0) -> Array:
        problem, space, lik = self._problem, self._space, self._problem.lik
        lam, rho = self._filters(params)
        trend = self._x @ params[self._at.beta]
        if problem.sample.effects:
            entity, time = problem.effects(params)
            trend = trend + entity[:, None] + time[self._scene.fitted_periods]
        if self._kind == "trend":
            return trend
        if not lik.is_normal:
            # The intercept is a location. The residuals' mean is right even if the density is not.
            trend = trend + space.error.inverse(rho) @ np.full(
                trend.shape, lik.innovations(params).mean() + extra_shift
            )
        mean = space.lag.inverse(lam) @ trend
        if self._kind == "reduced":
            return mean
        surprise, whitening = (
            np.nan_to_num(self._observed - mean),
            space.error.map(rho) @ space.lag.map(lam),
        )
        pull = whitening.T @ (whitening @ surprise)
        if not len(self._unknown):
            return self._observed - pull / self._conditional(params)[:, None]
        result = self._observed.copy()
        result[self._unknown] = mean[self._unknown] - self._conditional(params).solve(
            pull[self._unknown]
        )
        return result

    def unit_variances(self, params: Array) -> tuple[Array, Array | None]:
        """Per unit of innovation variance: that from the fixed effects, and that of the outcome."""
        transform, space = self._problem.sample.transform, self._space
        lam, rho = self._filters(params)
        colouring = (
            space.error.inverse(rho)
            if self._kind == "trend"
            else space.lag.inverse(lam) @ space.error.inverse(rho)
        )
        spread, effects = np.zeros((2, colouring.size))
        if self._kind != "blup" or transform.entity:
            spread = self._diagonal(colouring @ colouring.T)
        if self._kind == "blup":
            if len(self._unknown):
                spread[self._unknown] = self._conditional(params).variances()
            return effects, spread if len(self._unknown) else 1 / self._conditional(params)
        if transform.entity:
            effects += spread / transform.periods
        if transform.time:
            effects += (
                (colouring @ np.ones(colouring.size)) ** 2
                * (1 - transform.entity / transform.periods)
                / transform.units
            )
        lik = self._problem.lik
        lacking = (
            self._kind == "trend" and (lik.lag.count or not lik.is_normal)
        ) or lik.error.count > space.error.count
        return effects, None if lacking else spread


def predict_with_intervals(
    problem: Problem, estimate: Estimate, scene: Scene, kind: str
) -> "Prediction":
    predictor, params, lik = Predictor(problem, scene, kind), estimate.params, problem.lik
    mean = predictor.rows(predictor.mean(params))
    innovations = lik.innovations(params)
    centred = innovations - (0 if lik.is_normal else innovations.mean())
    variance = np.vdot(centred, centred) / (lik.y.size - lik.at.error.stop)
    effects, outcome = predictor.unit_variances(params)
    gradients = np.zeros((len(mean), len(params)))
    steps = 1e-4 * np.sqrt(np.diagonal(estimate.covariance))
    for j in track(range(lik.at.error.stop), "Prediction intervals"):
        step = np.eye(len(params))[j] * (steps[j] or 1e-9)
        gradients[:, j] = predictor.rows(
            predictor.mean(params + step) - predictor.mean(params - step)
        ) / (2 * step[j])
    of_mean = estimate.variance_of(gradients) + variance * predictor.rows(effects)
    if not lik.is_normal:
        of_mean += (
            predictor.rows(predictor.mean(params, np.sqrt(variance / lik.y.size))) - mean
        ) ** 2
    se_obs = None if outcome is None else np.sqrt(of_mean + variance * predictor.rows(outcome))
    return Prediction(mean, np.sqrt(of_mean), se_obs, scene.index, kind)


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Predictions with their uncertainty, as ``results.get_prediction`` returns them.

    Intervals use normal quantiles, and allow for the estimation of the parameters.

    Attributes
    ----------
    predicted_mean : ndarray
    se_mean : ndarray
        The standard error from estimating the parameters.
    se_obs : ndarray or None
        The standard error of the outcome around its prediction. None where the prediction is
        not one of the outcome, as for the trend of a lag model.
    row_labels : Index or None
    kind : str

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> list(res.get_prediction().summary_frame())
    ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper', 'obs_ci_lower', 'obs_ci_upper']
    """

    predicted_mean: Array
    se_mean: Array
    se_obs: Array | None
    row_labels: pd.Index | None
    kind: str

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Intervals for the prediction, or with `obs` for the outcome itself."""
        check_alpha(alpha)
        error = self.se_obs if obs else self.se_mean
        if error is None:
            raise UnavailableError(
                "An interval for the outcome needs kind='reduced' or 'blup', and for new units w=."
            )
        return self.predicted_mean[:, None] + np.outer(
            error, special.ndtri([alpha / 2, 1 - alpha / 2])
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions and intervals, with statsmodels' column names."""
        frame = pd.DataFrame(
            {"mean": self.predicted_mean, "mean_se": self.se_mean}, self.row_labels
        )
        frame[["mean_ci_lower", "mean_ci_upper"]] = self.conf_int(False, alpha)
        if self.se_obs is not None:
            frame[["obs_ci_lower", "obs_ci_upper"]] = self.conf_int(True, alpha)
        return frame

    def __repr__(self) -> str:
        return repr(self.summary_frame())
