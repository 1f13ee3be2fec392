"""Coverage of 95% prediction intervals for units that the fit has not seen.

A tenth of 300 Delaunay points is held out. The fit uses W cut to the others and standardised
again, as a user's would; the outcomes come from the whole W.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

import spreg_eff as se
from tests.support import delaunay, row_standardized

UNITS, NEW = 300, 30
DESIGNS = {
    "SAR": (se.SAR, [1, 1, 0.5, 1], None),
    "SAR, lambda = 0.8": (se.SAR, [1, 1, 0.8, 1], None),
    "SAR, t(5) errors": (se.SAR, [1, 1, 0.5, 1], stats.t(5)),
    "SDM": (se.SDM, [1, 1, 1, 0.5, 1], None),
    "SEM": (se.SEM, [1, 1, 0.5, 1], None),
    "SARAR": (se.SARAR, [1, 1, 0.4, 0.3, 1], None),
}


def coverage(kind, params, errors, reps):
    w, old = row_standardized(delaunay(UNITS)), slice(UNITS - NEW)
    x = np.c_[np.ones(UNITS), np.random.default_rng(1).normal(size=UNITS)]
    part = se.simulation.template(kind, x[old], w=row_standardized(w[old, old]))

    def covered(model):
        """The shares of new units inside their intervals, which a study keeps like p-values."""
        res, y, shares = part.clone(model.endog[old]).fit(), model.endog[-NEW:], {}
        for predictor in ("reduced", "blup"):
            low, high = res.get_prediction(x[-NEW:], w, predictor).conf_int(obs=True).T
            shares[predictor] = np.mean((low <= y) & (y <= high))
        return shares

    whole = se.simulation.template(kind, x, w=w)
    run = se.simulation.study(
        whole, params, tests={"all": covered}, errors=errors, reps=reps, rng=0
    )
    shares = 100 * run.pvalues.groupby("test", sort=False)["pvalue"].agg(["mean", "sem"])
    cells = {name: f"{row['mean']:.1f} ({row['sem']:.1f})" for name, row in shares.iterrows()}
    return cells | {"failures": len(run.failures)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=200)
    reps = parser.parse_args().reps
    print(pd.DataFrame({name: coverage(*design, reps) for name, design in DESIGNS.items()}).T)
