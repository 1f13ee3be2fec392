"""Time and peak memory of absorbed effects, gaps, dynamics and random effects.

``python -m tests.benchmarks.panel_speed [case ...]``. Each case runs in a process of its own, from
the formula to the summary and the impacts, on a rook lattice with lambda or rho = 0.5.
"""

import time
import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

import spreg_eff as se
from tests.benchmarks.isolated import peak_gigabytes, run_cases

LARGE = (100, 100, 20)
CASES = {
    "absorb-SAR": (se.SAR, (200, 225, 1), {"absorb": "block"}),
    "absorb-SEM": (se.SEM, (200, 225, 1), {"absorb": "block"}),
    "scattered-SAR": (se.SAR, (200, 225, 1), {"absorb": "scattered"}),
    "scattered-SEM": (se.SEM, (200, 225, 1), {"absorb": "scattered"}),
    "unbalanced-SAR": (se.PanelSAR, LARGE, {"missing": "drop"}),
    "unbalanced-SEM": (se.PanelSEM, LARGE, {"missing": "drop"}),
    "unbalanced-twoway-SDM": (se.PanelSDM, LARGE, {"missing": "drop", "effects": "twoway"}),
    "unobserved-SAR": (se.PanelSAR, LARGE, {"missing": "unobserved"}),
    "unobserved-SEM": (se.PanelSEM, LARGE, {"missing": "unobserved"}),
    "outcomes-SAR": (se.PanelSAR, LARGE, {"missing": "unobserved"}),
    "dynamic-SAR": (se.PanelSAR, LARGE, {"dynamic": True}),
    "dynamic-twoway-SDM": (se.PanelSDM, LARGE, {"dynamic": True, "effects": "twoway"}),
    **{
        f"{size}{effects}-{name}": (getattr(se, f"Panel{name}"), shape, {"effects": effects})
        for size, shape in (("", LARGE), ("900-", (30, 30, 10)))
        for effects, name in (
            ("random", "SAR"),
            ("random", "SEM"),
            ("random_kkp", "SEM"),
            ("random", "SARAR"),
            ("random_kkp", "SARAR"),
        )
    },
}


def data(case):
    model, (height, width, periods), options = CASES[case]
    rng = np.random.default_rng(0)
    units = height * width
    w = se.weights.lattice(height, width)
    spread = splu(sparse.csc_array(sparse.identity(units) - 0.5 * w.sparse)).solve
    row, column = np.divmod(np.arange(units), width)
    groups = {
        "block": row // 5 * 35 + column * 35 // width,
        "scattered": rng.integers(1400, size=units),
    }
    codes = groups[options["absorb"]] if "absorb" in options else np.arange(units)
    x = rng.standard_normal((units, periods, 3))
    errors = rng.standard_normal((units, periods))
    y = x.sum(axis=2) + rng.standard_normal(units)[codes, None]
    y += spread(errors) if model.error_filter else errors
    for t in range(periods * bool(model.lag_filter)):
        y[:, t] = spread(y[:, t] + (0.3 * y[:, t - 1] if t and "dynamic" in options else 0))
    frame = pd.DataFrame(x.reshape(-1, 3), columns=["a", "b", "c"]).assign(y=y.ravel())
    if periods == 1:
        return frame.assign(**groups), w, options
    frame = frame.assign(
        unit=np.arange(units).repeat(periods), year=np.tile(np.arange(periods), units)
    )
    share = {"drop": 0.2, "unobserved": 0.05}.get(options.get("missing"), 0)
    is_seen = rng.random(len(frame)) >= share
    frame = frame.assign(y=frame["y"].where(is_seen)) if "outcomes" in case else frame[is_seen]
    return frame, w, options | {"entity": "unit", "time": "year"}


def measure(case):
    warnings.simplefilter("ignore", se.exceptions.SpatialWarning)
    frame, w, options = data(case)
    start = time.perf_counter()
    result = CASES[case][0].from_formula("y ~ a + b + c", frame, w=w, **options).fit()
    result.impacts(horizon="long" if "dynamic" in options else "short")
    fitted = time.perf_counter() - start
    result.summary()
    total = time.perf_counter() - start
    memory = peak_gigabytes()
    spatial = result.params.filter(regex="lambda|rho|tau").round(3).to_dict()
    print(f"{case:24}{fitted:6.1f} s, with the summary{total:6.1f} s{memory:6.2f} GB  {spatial}")


if __name__ == "__main__":
    run_cases(__spec__.name, CASES, measure)
