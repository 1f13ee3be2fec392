"""What must not change the estimators beside ML: units, row order and the linear algebra."""

from operator import methodcaller

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spreg_eff as se
from spreg_eff.exceptions import UnsupportedError
from tests.support import CRIME, columbus_model, dataset, delaunay, dense, row_standardized

FITS = {
    "adaptive": methodcaller("fit_adaptive"),
    "indirect": methodcaller("fit_indirect"),
    "indirect ML": methodcaller("fit_indirect", base="ml"),
    "bias-corrected": methodcaller("fit_bias_corrected"),
    "2SLS": methodcaller("fit_2sls"),
    "robust 2SLS": methodcaller("fit_2sls", cov_type="HC0"),
    "GMM": methodcaller("fit_gmm"),
    "robust GMM": methodcaller("fit_gmm", cov_type="HC0"),
}
DATA = dataset("columbus")


def kind_for(name):
    return se.SAR if name in ("indirect", "GMM") else se.SARAR


@pytest.mark.parametrize("name", FITS)
@settings(max_examples=3)
@given(powers=st.lists(st.sampled_from([9, -6, 4]), min_size=3, max_size=3), seed=st.integers(0, 9))
def test_units_and_row_order(name, powers, seed):
    y, first, second = units = 10.0 ** np.array(powers)
    frame = (DATA.frame[["CRIME", "INC", "HOVAL"]] * units).sample(frac=1, random_state=seed)
    found = FITS[name](kind_for(name).from_formula(CRIME, frame, w=DATA.w))
    expected = FITS[name](columbus_model(kind_for(name)))
    factors = [y, y / first, y / second, *[1] * (len(found.params) - 4), y**2]
    assert_allclose((found.params / factors - expected.params) / expected.bse, 0, atol=1e-4)
    assert_allclose(found.bse / factors, expected.bse, rtol=1e-4)


@pytest.mark.parametrize("name", FITS)
def test_origin_of_the_data_and_scale_of_w(name):
    frame = DATA.frame.assign(CRIME=DATA.frame["CRIME"] + 1e4, INC=DATA.frame["INC"] - 1e4)
    found = FITS[name](se.SAR.from_formula(CRIME, frame, w=1e-6 * dense(DATA.w)))
    expected, factors = FITS[name](columbus_model()), [1, 1, 1e6, 1]
    assert_allclose(found.params.iloc[1:] / factors, expected.params.iloc[1:], rtol=1e-4)
    assert_allclose(found.bse.iloc[1:] / factors, expected.bse.iloc[1:], rtol=1e-4)


@pytest.fixture(scope="module")
def both_paths():
    w, rng = row_standardized(delaunay(1001)), np.random.default_rng(0)
    x = np.column_stack([np.ones(1001), rng.normal(size=1001)])
    model = se.simulation.template(se.SAR, x, w=w)
    y = se.simulation.simulate(model, [1, 1, 0.6, 1], errors=lambda r, n: r.gamma(4, size=n), rng=0)
    return se.SAR(y.to_numpy(), x, w=w), se.SAR(y.to_numpy(), x, w=w, logdet="eigen")


@pytest.mark.parametrize("name", ["adaptive", "indirect", "bias-corrected", "GMM", "robust GMM"])
def test_the_sparse_path_agrees_with_the_exact_one(name, both_paths):
    found, expected = map(FITS[name], both_paths)
    assert_allclose((found.params - expected.params) / expected.bse, 0, atol=0.05)
    assert_allclose(found.bse, expected.bse, rtol=0.01)


@pytest.mark.parametrize("name", FITS)
def test_results_have_a_summary_and_impacts(name):
    found = FITS[name](columbus_model())
    assert "lambda" in str(found.summary())
    impacts = found.impacts().to_frame()
    assert_allclose(impacts["total"], found.params.iloc[1:3] / (1 - found.params["lambda"]))
    assert (impacts["total_se"] > 0).all()


@pytest.mark.parametrize("name", FITS)
def test_a_distribution_is_refused_rather_than_ignored(name):
    with pytest.raises(UnsupportedError, match="without dist"):
        FITS[name](columbus_model(dist="t"))
