"""Effects, gaps and dynamics from their definitions, with dense matrices over all the cells."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import spreg_eff as se
from tests.support import dense

UNITS = 20
PERIODS = 5
LINKS = 1.0 * (dense(se.weights.lattice(4, 5)) > 0)
LINKS[0, 7] = LINKS[7, 0] = LINKS[3, 12] = LINKS[12, 3] = 1


def standardized(links):
    return links / np.maximum(links.sum(axis=1, keepdims=True), 1)


W = standardized(LINKS)
PANEL = {"entity": "unit", "time": "year"}


def labelled(matrix, ids=None):
    ids = [f"u{k:02}" for k in (range(len(matrix)) if ids is None else ids)]
    return pd.DataFrame(matrix, ids, ids)


def stacked(matrix, periods=PERIODS):
    """For rows that run through the units of one period, and then of the next."""
    return np.kron(np.eye(periods), matrix)


def dummies(*columns):
    return np.hstack([pd.get_dummies(column).to_numpy(float) for column in columns])


def panel(seed=0, periods=PERIODS, w=W):
    """A SARAR with entity and time effects."""
    rng = np.random.default_rng(seed)
    units = len(w)
    unit = np.tile(np.arange(units), periods)
    year = np.arange(periods).repeat(units)
    frame = pd.DataFrame({"unit": [f"u{k:02}" for k in unit], "year": 2000 + year})
    frame["region"] = unit % 4
    frame["size"] = rng.uniform(1, 4, len(frame))
    frame[["x", "z"]] = rng.standard_normal((len(frame), 2))
    links = stacked(w / np.abs(np.linalg.eigvals(w)).max(), periods)
    identity = np.eye(len(frame))
    errors = np.linalg.solve(identity - 0.3 * links, rng.standard_normal(len(frame)))
    trend = 3 + frame["x"] - frame["z"] + rng.standard_normal(units)[unit] + 0.2 * year
    frame["y"] = np.linalg.solve(identity - 0.4 * links, trend + errors)
    return frame


def cross_section(seed=0):
    """The same rows as 100 units in 25 groups, and their W."""
    frame = panel(seed).assign(group=np.arange(100) // 4, kind=np.arange(100) % 3)
    return frame.set_axis([f"u{k:02}" for k in range(100)]), stacked(W)


@dataclass
class AdjustedScore:
    """R (S y - X beta - D mu) = v, with Var v = sigma2 / weights. `gaps` flags unknown outcomes."""

    y: np.ndarray
    x: np.ndarray
    d: np.ndarray
    lags: tuple = ()
    m: np.ndarray = None
    weights: np.ndarray = None
    gaps: np.ndarray = None
    offsets: tuple = ()
    """What each lag adds from before the first row, in a dynamic panel."""

    def parts(self, params):
        size, count = self.x.shape
        beta, lams = params[:count], params[count : count + len(self.lags)]
        identity = np.eye(size)
        s = identity - sum(lam * w for lam, w in zip(lams, self.lags, strict=True))
        roots = np.diag(np.ones(size) if self.weights is None else np.sqrt(self.weights))
        r = roots @ (identity if self.m is None else identity - params[-2] * self.m)
        offsets = self.offsets or [0 * self.y] * len(lams)
        trend = self.x @ beta + sum(lam * part for lam, part in zip(lams, offsets, strict=True))
        unknown = identity[:, [] if self.gaps is None else self.gaps]
        k = r @ np.hstack([self.d, s @ unknown])
        fitted = np.linalg.lstsq(k, r @ (s @ self.y - trend), rcond=1e-10)[0]
        y = self.y - unknown @ fitted[self.d.shape[1] :]
        trend = trend + self.d @ fitted[: self.d.shape[1]]
        q = identity - k @ np.linalg.pinv(k, 1e-10)
        e = r @ (s @ y - trend)
        slopes = [
            *(r @ self.x).T,
            *(r @ (w @ y + o) for w, o in zip(self.lags, offsets, strict=True)),
        ]
        mean = np.linalg.solve(s, trend)
        linear = [
            *(r @ self.x).T,
            *(r @ (w @ mean + o) for w, o in zip(self.lags, offsets, strict=True)),
        ]
        maps = [0 * q] * count + [r @ w @ np.linalg.inv(r @ s) for w in self.lags]
        if self.m is not None:
            maps.append(roots @ self.m @ np.linalg.inv(r))
            slopes.append(maps[-1] @ e)
            linear.append(0 * e)
        return q, e, [*slopes, e], [*linear, 0 * e], [*maps, identity]

    def equations(self, params):
        q, e, slopes, _, maps = self.parts(params)
        pairs = zip(slopes, maps, strict=True)
        return np.array([slope @ e - params[-1] * np.trace(q @ item) for slope, item in pairs])

    def fit(self, start):
        """The root next to a rough start, and its standard errors under normal errors."""
        params = optimize.root(self.equations, np.round(np.asarray(start), 2), tol=1e-12).x
        q, _, _, linear, maps = self.parts(params)
        c = q @ np.transpose(linear)
        forms = [q @ item @ q for item in maps]
        traces = [[np.vdot(a, b + b.T) for a in forms] for b in forms]
        variance = params[-1] * c.T @ c + params[-1] ** 2 * np.array(traces)
        bread = np.linalg.inv(approx_fprime(params, self.equations, centered=True))
        return params, np.sqrt(np.diagonal(bread @ variance @ bread.T))


@dataclass
class Marginal:
    """The normal law of the `seen` outcomes, less the fixed effects `d`, with random ones `z`."""

    y: np.ndarray
    x: np.ndarray
    w: np.ndarray = None
    m: np.ndarray = None
    seen: np.ndarray = None
    d: np.ndarray = None
    z: np.ndarray = None
    spills_over: bool = False
    weights: np.ndarray = None

    def whole(self, params):
        """The mean and covariance of every outcome, and the latter's with the random effects."""
        size, count = self.x.shape
        rest = list(params[count:])
        identity = np.eye(size)
        s, r = (identity if w is None else identity - rest.pop(0) * w for w in (self.w, self.m))
        both = np.linalg.inv(r @ s)
        variances = rest[0] / (np.ones(size) if self.weights is None else self.weights)
        covariance = both * variances @ both.T
        with_effects = None
        if self.z is not None:
            spread = (both if self.spills_over else np.linalg.inv(s)) @ self.z
            covariance = covariance + rest[1] * spread @ spread.T
            with_effects = rest[1] * s @ spread @ spread.T
        return np.linalg.solve(s, self.x @ params[:count]), covariance, with_effects

    @property
    def contrasts(self):
        chosen = np.eye(len(self.y))[slice(None) if self.seen is None else self.seen]
        return chosen if self.d is None else linalg.null_space((chosen @ self.d).T).T @ chosen

    def law(self, params):
        mean, covariance, _ = self.whole(np.asarray(params))
        contrasts = self.contrasts
        return contrasts @ mean, contrasts @ covariance @ contrasts.T

    def loglike(self, params):
        return stats.multivariate_normal(*self.law(params)).logpdf(
            self.contrasts @ np.nan_to_num(self.y)
        )

    def information(self, params):
        params = np.asarray(params)
        precision = np.linalg.inv(self.law(params)[1])
        changes = []
        for step in 1e-6 * np.eye(len(params)):
            pairs = zip(self.law(params + step), self.law(params - step), strict=True)
            changes.append([(above - below) / 2e-6 for above, below in pairs])
        return np.array(
            [
                [
                    a @ precision @ b + np.trace(precision @ c @ precision @ d) / 2
                    for a, c in changes
                ]
                for b, d in changes
            ]
        )

    def check(self, result):
        """That the result is at this likelihood's maximum, with its inverse information."""
        params = result.params.to_numpy()
        errors = np.sqrt(np.diagonal(np.linalg.inv(self.information(params))))
        np.testing.assert_allclose(result.llf, self.loglike(params), rtol=1e-9)
        np.testing.assert_allclose(result.bse, errors, rtol=1e-5)
        slopes = approx_fprime(params, self.loglike, centered=True)
        np.testing.assert_allclose(slopes * errors, 0, atol=1e-4)
