"""Moran's I, the tests for Durbin terms, Hausman's test, and tests between fits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import spreg_eff as se
from spreg_eff.diagnostics._moran import _exact_deviate
from spreg_eff.exceptions import IdentificationError, SizeError, UnsupportedError
from tests.course_data import COURSES, PLACES, course_model, stored, triple
from tests.dense_projected import PANEL, W, labelled, panel
from tests.support import CRIME, columbus_model, dataset, oecd_model

FRAME = dataset("columbus").frame


@pytest.mark.parametrize("place", PLACES)
def test_moran_and_koley_bera(place):
    res = course_model(se.Linear, place).fit_ols()
    table = res.test_spatial()
    for name, expected in COURSES[place]["koley_bera"].items():
        assert_allclose(table.loc[name], stored(expected), rtol=1e-6)
    expected = COURSES[place]["moran"]
    for method in ("saddlepoint", "exact"):
        pvalue = next(value for key, value in expected[method].items() if key.startswith("pvalue"))
        test = res.test_moran(method, "larger")
        assert_allclose([test.statistic, test.pvalue], [expected["I"], pvalue], rtol=1e-6)
    assert_allclose(table.loc["moran_i"], [expected["I"], 1, 2 * pvalue], rtol=1e-6)
    assert_allclose(res.test_moran("normal").pvalue, table.loc["moran", "pvalue"])


@pytest.mark.parametrize(("above", "below"), [(1, 2), (3, 40), (200, 300)])
@pytest.mark.parametrize("ratio", [0.01, 0.9, 1.0, 1.3, 30.0])
def test_the_exact_tail_of_an_f_ratio(above, below, ratio):
    weights = np.r_[np.full(below, -ratio / below), np.full(above, 1 / above)]
    found = _exact_deviate(weights / np.sqrt(2 * weights @ weights))
    law = stats.f(above, below)
    assert_allclose(
        [stats.norm.sf(found), stats.norm.cdf(found)], [law.sf(ratio), law.cdf(ratio)], 1e-7
    )


def test_where_moran_is_refused():
    with pytest.raises(UnsupportedError, match="test_spatial"):
        columbus_model().fit().test_moran()
    y = np.random.default_rng(0).standard_normal(5041)
    large = se.Linear(y, np.ones((5041, 1)), w=se.weights.lattice(71, 71)).fit()
    assert "normal" in large.test_moran().method
    with pytest.raises(SizeError, match="5,000"):
        large.test_moran("exact")


def test_durbin_terms_in_a_panel_are_tested_by_their_gain_in_fit():
    options = {"w": labelled(W), "effects": "twoway"} | PANEL
    plain, wider = (
        model.from_formula("y ~ x + z", panel(), **options).fit()
        for model in (se.PanelLinear, se.PanelSLX)
    )
    expected = 76 * (1 - wider.params["sigma2"] / plain.params["sigma2"])
    assert_allclose(plain.test_spatial().loc["lm_wx"].iloc[:2], [expected, 2])
    assert "lm_wx" not in wider.test_spatial().index
    dummies = se.PanelLinear.from_formula("y ~ x + C(year)", panel(), w=labelled(W), **PANEL).fit()
    assert dummies.test_spatial().loc["lm_wx", "df"] == 1


def test_under_regimes_the_alternative_is_the_durbin_model_with_regimes():
    plain, wider = (columbus_model(model, regimes="CP").fit() for model in (se.Linear, se.SLX))
    expected = 49 * (1 - wider.params["sigma2"] / plain.params["sigma2"])
    assert_allclose(plain.test_spatial().loc["lm_wx"].iloc[:2], [expected, 4])


@pytest.mark.parametrize("place", PLACES)
def test_hausman(place):
    expected = COURSES[place]["hausman"]
    for binary, key in ((False, "row_standardised_dense_only"), (True, "symmetric_binary_w")):
        found = course_model(se.SEM, place, binary).fit().test_hausman()
        assert_allclose(triple(found), stored(expected[key]), rtol=1e-5)


def test_hausman_leaves_out_an_intercept_that_both_estimate_alike():
    x = np.column_stack([np.ones(49), FRAME["INC"]])
    res = se.SEM(FRAME["CRIME"].to_numpy(), x, w=se.weights.circulant(49, 2)).fit()
    assert res.test_hausman().df == 1
    with pytest.raises(UnsupportedError, match="SEM"):
        columbus_model().fit().test_hausman()


def test_comparing_fits_is_the_likelihood_ratio():
    sdm, sem, sarar, sar = (columbus_model(m).fit() for m in (se.SDM, se.SEM, se.SARAR, se.SAR))
    assert_allclose(triple(sdm.compare_lr_test(sem)), sdm.test_spatial().loc["common_factor"], 1e-6)
    expected = sarar.lr_test("rho = 0")
    shuffled = se.SAR.from_formula(CRIME, FRAME[::-1], w=dataset("columbus").w).fit()
    for restricted in (sar, shuffled, sarar.model.fit_constrained("rho = 0")):
        statistic, pvalue, df = sarar.compare_lr_test(restricted)
        assert_allclose([statistic, df, pvalue], triple(expected), rtol=1e-5)
    fits = [se.Linear.from_formula(text, FRAME).fit_ols() for text in (CRIME, "CRIME ~ 1")]
    theirs = [smf.ols(text, FRAME).fit() for text in (CRIME, "CRIME ~ 1")]
    assert_allclose(tuple(fits[0].compare_lr_test(fits[1])), theirs[0].compare_lr_test(theirs[1]))
    assert columbus_model(dist="sas").fit().compare_lr_test(sar).df == 2


def test_a_variance_of_zero_halves_the_p_value():
    random, pooled = (
        oecd_model(se.PanelSAR, (1971, 1973), effects=name).fit() for name in ("random", "pooled")
    )
    test = random.compare_lr_test(pooled)
    assert_allclose(test.pvalue, stats.chi2.sf(2 * (random.llf - pooled.llf), 1) / 2)


@pytest.mark.parametrize(
    ("full", "restricted", "text"),
    [
        ({}, {"model": se.SEM}, "fewer parameters"),
        ({}, {"model": se.SEM, "formula": "CRIME ~ INC"}, "regressors, or the lags"),
        ({}, {"formula": "CRIME ~ DISCBD"}, "regressors"),
        ({}, {"formula": "CRIME ~ INC", "w": se.weights.knn(FRAME[["X", "Y"]], 4)}, "spatial lag"),
        ({"model": se.SDM}, {"model": se.SMA}, "spatial errors"),
        ({}, {"formula": "np.log(CRIME) ~ INC"}, "other outcomes"),
        ({}, {"formula": "CRIME ~ INC", "var_weights": "HOVAL"}, "variances differ"),
        ({"model": se.CAR}, {"model": se.Linear}, "row-standardised CAR"),
        ({"dist": "t"}, {}, "boundary"),
        ({"dist": stats.t(3)}, {"model": se.Linear, "dist": stats.t(30)}, "another shape"),
    ],
)
def test_models_that_are_not_nested(full, restricted, text):
    with pytest.raises(UnsupportedError, match=text):
        columbus_model(**full).fit().compare_lr_test(columbus_model(**restricted).fit())


def test_a_nonlinear_test_is_the_delta_method():
    res = columbus_model(se.SDM).fit()
    params = res.params
    slopes = pd.DataFrame(0.0, ["INC", "HOVAL"], params.index)
    for name in slopes.index:
        slopes.loc[name, [name, f"W_{name}", "lambda"]] = params["lambda"], 1, params[name]

    def common_factor(p):
        return [p[f"W_{name}"] + p["lambda"] * p[name] for name in slopes.index]

    values = common_factor(params)
    expected = values @ np.linalg.solve(slopes @ res.cov_params() @ slopes.T, values)
    assert_allclose(
        triple(res.nonlinear_test(common_factor)), [expected, 2, stats.chi2.sf(expected, 2)]
    )
    ols = columbus_model(se.Linear).fit_ols()
    assert_allclose(ols.nonlinear_test(lambda p: p["HOVAL"]).pvalue, ols.pvalues["HOVAL"])
    with pytest.raises(IdentificationError, match="repeats"):
        res.nonlinear_test(lambda p: [p["INC"], 2 * p["INC"]])
    with pytest.raises(ValueError, match="finite numbers"):
        res.nonlinear_test(lambda p: p["INC"] == 0)


@given(st.permutations(range(49)), st.sampled_from([1e-6, 1e6]))
def test_order_and_units(order, unit):
    scaled = FRAME.assign(CRIME=FRAME["CRIME"] / unit, INC=unit * FRAME["INC"]).iloc[list(order)]
    found = []
    for frame in (FRAME, scaled):
        linear, sem = (
            model.from_formula(CRIME, frame, w=dataset("columbus").w).fit()
            for model in (se.Linear, se.SEM)
        )
        tests = [
            sem.test_hausman(),
            sem.compare_lr_test(linear),
            sem.nonlinear_test(lambda p: p["INC"] * p["rho"]),
        ]
        found.append([*linear.test_spatial()["pvalue"], *(test.pvalue for test in tests)])
    assert_allclose(*found, rtol=1e-5)
