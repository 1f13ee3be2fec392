"""Table 1 of Kyriacou, Phillips and Rossi (2017): circulant weights and t(5) errors.

Run as ``python -m tests.benchmarks.indirect [--reps 1000] [--jobs 1]``.
"""

import argparse
import warnings
from operator import methodcaller
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

import spreg_eff as se

# (bias, MSE) as printed. Two signs of OLS at n = 30 are reversed, as their other columns show.
PUBLISHED = {
    (30, -0.5): {"OLS": (-0.4869, 0.4582), "ML": (-0.0048, 0.0668)},
    (30, 0.0): {"OLS": (-0.0964, 0.2627), "ML": (-0.0452, 0.0682)},
    (30, 0.5): {
        "OLS": (0.2250, 0.1323),
        "ML": (-0.0508, 0.0383),
        "indirect, ML": (-0.0038, 0.0359),
        "bias-corrected": (-0.0032, 0.0372),
    },
    (30, 0.8): {"OLS": (0.2084, 0.0525), "ML": (-0.0400, 0.0151)},
    (100, -0.5): {"OLS": (-0.4867, 0.3083), "ML": (-0.004, 0.0190), "indirect": (-0.0075, 0.0209)},
    (100, 0.0): {"OLS": (-0.0286, 0.0803), "ML": (-0.0154, 0.0196), "indirect": (-0.0157, 0.0204)},
    (100, 0.5): {"OLS": (0.2918, 0.1006), "ML": (-0.0182, 0.0102), "indirect": (-0.0115, 0.0116)},
    (100, 0.8): {"OLS": (0.2211, 0.0500), "ML": (-0.0080, 0.0028)},
}
PUBLISHED_REPS = 10_000


def least_squares(model):
    y = np.asarray(model.endog)
    lagged = sum(np.roll(y, shift) for shift in (-2, -1, 1, 2)) / 4
    slope = lagged @ y / (lagged @ lagged)
    return SimpleNamespace(param_names=["lambda"], params=[slope], bse=[np.nan])


ESTIMATORS = {
    "OLS": least_squares,
    "ML": "fit",
    "indirect": "fit_indirect",
    "indirect, ML": methodcaller("fit_indirect", base="ml"),
    "bias-corrected": "fit_bias_corrected",
}


def compare(size, value, reps, jobs):
    """Our bias and MSE, the paper's, and the differences in simulation standard errors."""
    published = PUBLISHED[size, value]
    study = se.simulation.study(
        se.simulation.template(se.SAR, w=se.weights.circulant(size, 2)),
        {"lambda": value, "sigma2": 1},
        estimators={name: ESTIMATORS[name] for name in published},
        errors=stats.t(5),
        reps=reps,
        rng=[size, round(10 + 10 * value)],
        n_jobs=jobs,
        progress=False,
    )
    both = np.sqrt(1 + reps / PUBLISHED_REPS)
    for name, (bias, mse) in published.items():
        ours = study.estimates.loc[name, "lambda"]
        yield {
            "n": size,
            "lambda": value,
            "estimator": name,
            "bias": ours["bias"],
            "paper's bias": bias,
            "z bias": (ours["bias"] - bias) / (both * ours["bias_se"]),
            "MSE": ours["rmse"] ** 2,
            "paper's MSE": mse,
            "z MSE": (ours["rmse"] ** 2 - mse) / (both * 2 * ours["rmse"] * ours["rmse_se"]),
            "failed": int(ours["failures"] + ours["not_converged"]),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", se.exceptions.SpatialWarning)
    rows = [row for cell in PUBLISHED for row in compare(*cell, options.reps, options.jobs)]
    print(pd.DataFrame(rows).round(4).to_string(index=False))


if __name__ == "__main__":
    main()
