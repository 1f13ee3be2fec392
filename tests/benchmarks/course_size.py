"""How often the tests of the courses reject a true null at 5%, also where their assumptions fail.

``python -m tests.benchmarks.course_size [design ...] --reps 2000``. There are 200 units on a
Delaunay graph, and every sample has new regressors. Untested spatial parameters are 0.5.
"""

import argparse
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

import spreg_eff as se
from spreg_eff._messages import silenced
from spreg_eff._parallel import replicate
from tests.support import delaunay, row_standardized

SIZE = 200
W = row_standardized(delaunay(SIZE))
SIDE = np.random.default_rng(0).uniform(size=(SIZE, 2))[:, 0] > 0.5
SPREAD = {value: np.linalg.inv(np.eye(SIZE) - value * W.toarray()) for value in (0.0, 0.5)}


def sample(rng, errors, lam=0.0, rho=0.0, endogeneity=0.0):
    """d depends on the instruments q and r, and its correlation with the errors is about given."""
    x, q, r, own, z = rng.standard_normal((5, SIZE))
    x = SPREAD[0.5] @ x
    if errors == "skewed":
        z = (rng.chisquare(3, SIZE) - 3) / np.sqrt(6)
    elif errors == "unequal":
        z *= np.exp((x + q) / 3)
    d = q + r + own + 2 * endogeneity * z
    y = SPREAD[lam] @ (1 + x + d + SPREAD[rho] @ z)
    return pd.DataFrame({"y": y, "const": 1.0, "x": x, "d": d, "q": q, "r": r})


def build(model, frame, **options):
    return model(frame["y"], frame[["const", "x", "d"]], w=W, **options)


def after_ols(rng, errors):
    res = build(se.Linear, sample(rng, errors)).fit_ols()
    table = res.test_spatial(terms=1)["pvalue"]
    rows = ["moran_i", "lm_wx", "robust_lm_wx", "robust_lm_lag_given_wx", "lm_durbin"]
    return table[rows].to_dict() | {"saddlepoint": res.test_moran("saddlepoint").pvalue}


def regimes(rng, errors):
    linear = build(se.Linear, sample(rng, errors), regimes=SIDE)
    model = build(se.SAR, sample(rng, errors, lam=0.5), regimes=SIDE)
    fits = {"OLS": linear.fit_ols(), "SAR": model.fit()}
    if errors == "unequal":
        fits |= {"OLS, HC3": linear.fit_ols(cov_type="HC3"), "SAR, robust": model.fit_robust()}
    found = {f"Chow, {name}": fit.test_regimes().pvalue for name, fit in fits.items()}
    return found | {"Chow, SAR, one slope": fits["SAR"].test_regimes("x").pvalue}


def spatial_errors(rng, errors):
    frame = sample(rng, errors, rho=0.5)
    sem, sdm = (build(model, frame).fit() for model in (se.SEM, se.SDM))
    delta = sdm.nonlinear_test(lambda p: [p[f"W_{k}"] + p["lambda"] * p[k] for k in "xd"])
    tests = {"Hausman": sem.test_hausman(), "compare_lr_test": sdm.compare_lr_test(sem)}
    return {name: test.pvalue for name, test in (tests | {"nonlinear_test": delta}).items()}


def instruments(rng, errors, rho=0.0):
    found = {}
    for endogeneity in (0.3, 0.0):
        frame = sample(rng, errors, 0.5, rho, endogeneity)
        model = build(se.SARAR if rho else se.SAR, frame)
        for cov_type in ["nonrobust"] + ["HC0"] * (errors == "unequal"):
            given = {"endogenous": "d", "instruments": frame[["q", "r"]]}
            res = model.fit_2sls(**given, cov_type=cov_type, efficient=True)
            if not endogeneity:
                found[f"Durbin-Wu-Hausman, {cov_type}"] = res.test_endogeneity().pvalue
                continue
            found[f"Sargan, {cov_type}"] = res.test_overidentification().pvalue
            if rho:
                found[f"z of rho, {cov_type}"] = float(res.t_test(f"rho = {rho}").pvalue)
            else:
                found[f"Anselin-Kelejian, {cov_type}"] = res.test_spatial()["pvalue"].item()
    return found


def conditional(rng, errors):
    frame = sample(rng, errors)
    model = build(se.CAR, frame)
    shocks = frame["y"] - 1 - frame["x"] - frame["d"]
    y = se.simulation.simulate(
        model, [1, 1, 1, 0.8, 1], errors=lambda _, size: shocks.to_numpy().reshape(size)
    )
    res = model.clone(y).fit()
    return {
        "CAR, z of a slope": float(res.t_test("x = 1").pvalue),
        "CAR, z of rho": float(res.t_test("rho = 0.8").pvalue),
        "CAR, lr_test of rho": res.lr_test("rho = 0.8").pvalue,
        "CAR, Hausman": res.test_hausman().pvalue,
    }


DESIGNS = {
    "ols": after_ols,
    "regimes": regimes,
    "errors": spatial_errors,
    "instruments": instruments,
    "gs2sls": partial(instruments, rho=0.5),
    "car": conditional,
}


def pvalues(name, errors, rng):
    with silenced(), suppress(se.exceptions.IdentificationError):
        return DESIGNS[name](rng, errors)
    return {}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--errors", nargs="*", default=["normal", "skewed", "unequal"])
    parser.add_argument("--reps", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    for design in options.designs:
        rates = {}
        for law in options.errors:
            found = replicate(
                partial(pvalues, design, law), options.reps, 16, options.jobs, design, False
            )
            rates[law] = 100 * (pd.DataFrame(filter(None, found)) < 0.05).mean()
            rates[law]["samples refused"] = found.count({})
        print(f"\n{design}, {options.reps} samples\n{pd.DataFrame(rates).round(1)}", flush=True)
