"""Seconds for the small-sample methods on the OECD panel, not counting the fit.

python -m tests.benchmarks.small_sample_speed
"""

import time

import numpy as np

import spreg_eff as se
from tests.support import oecd_model


def density(res):
    law = res.sampling_distribution("lambda", at={"lambda": 0})
    return law.pdf(np.linspace(-0.9, 0.9, 200))


TASKS = {
    "r* test": (lambda res: res.saddlepoint_test("lambda = 0"), 0.05),
    "SAD test": (lambda res: res.saddlepoint_test("lambda = 0", method="sad"), 1),
    "200-point density": (density, 1),
}


def seconds(task, model):
    res = model.fit()  # a new result, so that no restricted fit is reused
    started = time.process_time()
    task(res)
    return time.process_time() - started


if __name__ == "__main__":
    for kind in (se.PanelSARAR, se.PanelSAR):
        for years in ((1960, 1970), (1971, 1985), (1986, 2000), (1960, 2000)):
            for name, (task, target) in TASKS.items():
                label = f"{kind.__name__:10} {years[0]}-{years[1]}  {name:18}"
                try:
                    times = [seconds(task, oecd_model(kind, years)) for _ in range(3)]
                    print(f"{label} {np.median(times):.3f} (target {target})")
                except se.exceptions.UnsupportedError:
                    print(f"{label} refused")
