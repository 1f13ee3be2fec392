"""Efficiency and coverage on the design of Debarsy, Verardi and Vermandele (2025).

A SAR with lambda = 0.3, an intercept and one regressor, on the 10 nearest of 500 random points.

    python -m tests.benchmarks.non_normal [--reps 1000] [--jobs 1] [--units 500] [--dist t,sas]
        [errors ...]
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import spreg_eff as se
from spreg_eff.distributions import SinhArcsinh, TukeyGH
from spreg_eff.exceptions import ConvergenceWarning
from tests.support import nearest, row_standardized

UNITS = 500
TRUTH = {"const": 1.0, "x": 1.0, "lambda": 0.3, "sigma2": 1.0}
FAMILIES = ("t", "sas", "tgh")


def _by_inversion(family, shape, rng, size):
    return family.ppf(rng.uniform(size=size), *shape)


ERRORS = {
    "normal": stats.norm(),
    "laplace": stats.laplace(),
    "g-and-h": partial(_by_inversion, TukeyGH(), (0.5, 0.1)),
    "sinh-arcsinh": partial(_by_inversion, SinhArcsinh(), (0.5, 0.7)),
    "beta": stats.beta(2, 2),
    "t": stats.t(3),
    "lognormal": stats.lognorm(1),
    "weibull": stats.weibull_min(1.5),
    "gamma": stats.gamma(2),
    "chi-square": stats.chi2(5),
}


def design(units=UNITS):
    x = pd.DataFrame({"const": 1.0, "x": np.random.default_rng(1).standard_normal(units)})
    return se.simulation.template(se.SAR, x, w=row_standardized(nearest(units, 10)))


def _fit(dist, model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = model.clone(dist=dist).fit()
    assert result.converged != any(item.category is ConvergenceWarning for item in caught)
    return result


def run(name, options):
    """One row for each fitted family under these errors."""
    estimators = {"normal": "fit"} | {dist: partial(_fit, dist) for dist in options.dist.split(",")}
    found = se.simulation.study(
        design(options.units),
        TRUTH,
        estimators=estimators,
        errors=ERRORS[name],
        reps=options.reps,
        rng=2,
        n_jobs=options.jobs,
    ).estimates
    lam, slope = (found.xs(parameter, level="parameter") for parameter in ("lambda", "x"))
    columns = {
        "errors": name,
        "rmse": lam["rmse"],
        "rmse_ratio": lam["rmse"] / lam["rmse"]["normal"],
        "covers_lambda": 100 * lam["coverage"],
        "covers_slope": 100 * slope["coverage"],
    }
    return pd.DataFrame(columns).join(lam[["failures", "not_converged", "no_se"]])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("errors", nargs="*", help=f"any of {', '.join(ERRORS)}; by default all")
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--units", type=int, default=UNITS)
    parser.add_argument("--dist", default=",".join(FAMILIES), help="the families to fit")
    options = parser.parse_args()
    for name in options.errors or ERRORS:
        print(run(name, options).round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
