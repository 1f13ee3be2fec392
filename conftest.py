"""Settings for the tests, the doctests and the manual's examples."""

import os

# Set before NumPy loads: threads only slow small problems down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import hypothesis
import matplotlib.pyplot as plt
import pytest

hypothesis.settings.register_profile(
    "seeded", derandomize=True, max_examples=10, deadline=None, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
