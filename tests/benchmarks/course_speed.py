"""Time and peak memory of the course topics at 100,000 units.

``python -m tests.benchmarks.course_speed [case ...]``. Each case runs in a process of its own,
from the data frame and a new W to the summary or to the result named. W is a Delaunay graph.
"""

import io
import time

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import bicgstab

import spreg_eff as se
from tests.benchmarks.isolated import peak_gigabytes, run_cases
from tests.support import delaunay, nearest, row_standardized

SIZE = 100_000
FORMULA = "y ~ a + b + c"


def data(strength=0.5, in_errors=False):
    rng = np.random.default_rng(1)
    w = row_standardized(delaunay(SIZE))
    frame = pd.DataFrame(rng.standard_normal((SIZE, 5)), columns=[*"abqrv"])
    frame["c"] = frame["q"] + frame["r"] + frame["v"] / 2
    frame["zone"] = (4 * np.random.default_rng(0).uniform(size=(SIZE, 2))[:, 0]).astype(int)
    trend = frame[["a", "b", "c"]].sum(axis=1)
    shocks = frame["v"] + trend * (not in_errors)
    frame["y"] = bicgstab(sparse.identity(SIZE) - strength * w, shocks)[0] + trend * in_errors
    return frame, w


def shown(res):
    res.summary()
    return res


def fit(model, frame, w, formula=FORMULA, **options):
    return shown(model.from_formula(formula, frame, w=w, **options).fit())


def two_stage(model, frame, w, **options):
    built = model.from_formula(FORMULA, frame, w=w)
    return shown(built.fit_2sls(endogenous="c", instruments=["q", "r"], **options))


def on_map(frame, w):
    import geopandas
    import matplotlib
    import shapely

    matplotlib.use("Agg")
    x, y = np.divmod(np.arange(SIZE), 250)
    cells = geopandas.GeoSeries(shapely.box(x, y, x + 1, y + 1))
    fit(se.SAR, frame, w).plot_map(cells).savefig(io.BytesIO())


ERRORS = {"in_errors": True}
CASES = {
    "measures": (
        {},
        lambda *d: [*map(fit(se.SAR, *d).pseudo_rsquared, ("cs", "fitted", "reduced"))],
    ),
    "regimes": ({}, lambda *d: fit(se.SDM, *d, regimes="zone").impacts("variable")),
    "w_durbin": (
        {},
        lambda f, w: fit(se.SAR, f, w, w_durbin=[w, row_standardized(nearest(SIZE))]).impacts(),
    ),
    "at": ({}, lambda *d: fit(se.SDM, *d, "y ~ a * b + I(c**2)").impacts(at={"c": [0, 1]})),
    "CAR": (ERRORS, lambda *d: fit(se.CAR, *d).test_hausman()),
    "CAR-strong": (ERRORS | {"strength": 0.9}, lambda *d: fit(se.CAR, *d)),
    "CAR-binary": (ERRORS | {"strength": 0.9}, lambda f, w: fit(se.CAR, f, 1.0 * (w > 0))),
    "CAR-intervals": (ERRORS, lambda *d: fit(se.CAR, *d).get_prediction()),
    "2SLS": ({}, lambda *d: two_stage(se.SAR, *d, cov_type="HC0")),
    "efficient": ({}, lambda *d: two_stage(se.SARAR, *d, efficient=True)),
    "after-OLS": ({}, lambda *d: fit(se.Linear, *d).test_spatial()),
    "between-fits": (
        ERRORS,
        lambda *d: [(sem := fit(se.SEM, *d)).test_hausman(), fit(se.SDM, *d).compare_lr_test(sem)],
    ),
    "band": (
        {},
        lambda f, w: se.weights.distance_band(np.random.default_rng(0).uniform(size=(SIZE, 2))),
    ),
    "map": ({}, on_map),
}


def measure(case):
    options, job = CASES[case]
    given = data(**options)
    start = time.perf_counter()
    found = job(*given)
    seconds = time.perf_counter() - start
    memory = peak_gigabytes()
    rho = found.params.filter(["rho"]).tolist() if hasattr(found, "params") else ""
    print(f"{case:16}{seconds:6.1f} s{memory:6.2f} GB  {rho}", flush=True)


if __name__ == "__main__":
    run_cases(__spec__.name, CASES, measure)
