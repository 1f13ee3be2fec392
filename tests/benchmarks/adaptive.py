"""The adaptive estimator and test on designs of Lee and Robinson (2020) and Jin and Wang (2023).

Run as ``python -m tests.benchmarks.adaptive [--reps 1000] [--jobs 1]``.
"""

import argparse
import warnings
from functools import partial
from operator import methodcaller

import numpy as np
import pandas as pd
from scipy import sparse

import spreg_eff as se
from tests.support import dataset


def bimodal(rng, size):
    """Lee and Robinson's distribution (b)."""
    return (rng.standard_normal(size) + rng.choice([-3, 3], size)) / np.sqrt(10)


def scale_mixture(rng, size):
    """Normals whose variances differ by a factor of 6; the wider has probability 0.3."""
    return rng.standard_normal(size) * np.sqrt(np.where(rng.random(size) < 0.3, 6, 1) / 2.5)


def lee_robinson(study):
    w = se.weights.blocks(11, 18)
    model = se.simulation.template(se.SAR, pd.DataFrame({"const": np.ones(198)}), w=w)
    truth = {"const": 0, "sigma2": 1}
    estimators = {"ML": "fit", "adaptive": methodcaller("fit_adaptive", terms=5)}
    run = study(model, truth | {"lambda": 0.8}, estimators=estimators, errors=bimodal, rng=1)
    draws = run.draws.query("parameter == 'lambda'").pivot(index="rep", columns="estimator")
    squares = (draws["estimate"] - draws["estimate"].mean()) ** 2
    ratio = squares["adaptive"].mean() / squares["ML"].mean()
    error = (squares["adaptive"] - ratio * squares["ML"]).sem() / squares["ML"].mean()
    print(f"Variance ratio at lambda = 0.8: {ratio:.3f} ({error:.3f}); their Table 1 has 0.160")

    matrix = w.sparse
    tests = {"LM": lambda sample: se.diagnostics.adaptive_lm(np.asarray(sample.endog), matrix, 5)}
    for value, published in ((0.0, "Table 5 has 0.042"), (0.2, "Table 7 has 0.616")):
        run = study(model, truth | {"lambda": value}, tests=tests, errors=bimodal, rng=2)
        rate, error = run.tests.loc["LM", ["rejection", "rejection_se"]]
        print(f"LM test rejects at lambda = {value}: {rate:.3f} ({error:.3f}); their {published}")


def jin_wang(study):
    w = sparse.block_diag([dataset("columbus").w.sparse] * 3, format="csr")
    x = pd.DataFrame({"const": 1.0, "x": np.random.default_rng(1).standard_normal(147)})
    run = study(
        se.simulation.template(se.SAR, x, w=w),
        {"const": 1, "x": 1, "lambda": 0.4, "sigma2": 0.25},
        estimators={"ML": "fit", "adaptive": "fit_adaptive"},
        errors=scale_mixture,
        rng=3,
    )
    columns = ["bias", "bias_se", "rmse", "rmse_se", "coverage", "failures"]
    print(f"\nA design like Jin and Wang's Table S3\n{run.estimates[columns].round(4).to_string()}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", se.exceptions.SpatialWarning)
    study = partial(se.simulation.study, reps=options.reps, n_jobs=options.jobs, progress=False)
    lee_robinson(study)
    jin_wang(study)


if __name__ == "__main__":
    main()
