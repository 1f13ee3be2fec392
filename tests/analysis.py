"""A synthetic map, and every model written out with dense matrices."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg

import spreg_eff as se
from tests.support import delaunay, nearest, row_standardized

FORMS = ["Linear", "SLX", "SAR", "SDM", "SEM", "SDEM", "SARAR", "SMA", "SARMA", "MESS"]


@cache
def region(n=60, binary=False, periods=1):
    """Data of every kind, with W and a second matrix. Shared: copy before changing."""
    rng = np.random.default_rng(n)
    links = delaunay(n, seed=1)
    w, m = links if binary else row_standardized(links), row_standardized(nearest(n, 4, seed=2))
    size = n * periods
    frame = pd.DataFrame(
        {
            "unit": np.arange(n).repeat(periods),
            "year": 2000 + np.tile(np.arange(periods), n),
            "x": rng.normal(size=size),
            "z": rng.normal(1, 1, size),
            "p": rng.lognormal(size=size),
            "g": rng.choice(["a", "b", "c"], size),
            "k": rng.integers(1, 4, size),
            "flag": rng.uniform(size=size) < 0.4,
        }
    )
    signal = frame.eval(
        "1 + x + 0.5 * z + 0.3 * x * z + 0.2 * p + 0.8 * (g == 'b')", engine="python"
    )
    y = source = (signal.to_numpy(float) + rng.normal(size=size)).reshape(n, periods)
    for _ in range(60):
        y = source + (0.08 if binary else 0.5) * (w @ y)
    return frame.assign(y=y.ravel()), w, m


def fit(form, formula, frame, w, m=None, **options):
    """`form` names a class, or is MESS2 (both filters) or SAR2 (two lags)."""
    if form == "SAR2":
        form, w = "SAR", [w, m]
    elif form in ("MESS2", "SARAR", "SARMA"):
        form, options = form.rstrip("2"), options | {"m": m}
    elif form.startswith("Panel"):
        options |= {"entity": "unit", "time": "year"}
    return getattr(se, form).from_formula(formula, frame, w=w, eval_env=1, **options).fit()


def filters(form, params, w, m=None):
    """The dense S and R."""
    w, eye = w.toarray(), np.eye(w.shape[0])
    second = m.toarray() if form in ("SAR2", "MESS2", "SARAR", "SARMA") else w
    lam, rho = params.get("lambda", 0), params.get("rho", 0)
    if form == "SAR2":
        return eye - params["lambda1"] * w - params["lambda2"] * second, eye
    if form.startswith("MESS"):
        return linalg.expm(lam * w), linalg.expm(rho * second)
    moving = form in ("SMA", "SARMA")
    return eye - lam * w, np.linalg.inv(eye + rho * second) if moving else eye - rho * second


def trend(params, design, w):
    """X beta + W X theta from a labelled design, as units x periods."""
    total = 0
    for name, column in design.items():
        grid = np.asarray(column, float).reshape(w.shape[0], -1)
        total = total + params.get(name, 0) * grid + params.get(f"W_{name}", 0) * (w @ grid)
    return total


def delta_errors(function, res):
    """Standard errors of a function of the labelled parameters, by central differences."""
    steps = 1e-4 * res.bse
    slopes = [
        (function(res.params + step) - function(res.params - step)) / (2 * step[name])
        for name, step in pd.DataFrame(np.diag(steps), steps.index, steps.index).items()
    ]
    return np.sqrt(np.einsum("j...,jk,k...->...", slopes, res.cov_params().to_numpy(), slopes))
