"""R-squared, the classical F test, intervals for variances, and notes on the outcome."""

import io

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spreg_eff as se
from spreg_eff.exceptions import UnavailableError
from tests.course_data import COURSES, PLACES, course_model
from tests.dense_projected import PANEL, panel
from tests.support import CRIME, columbus_model, dataset, oecd_model

FRAME = dataset("columbus").frame
KINDS = {"nagelkerke": "cs", "corr2_fitted": "fitted", "corr2_reduced": "reduced"}


@pytest.mark.parametrize("place", PLACES)
def test_pseudo_r_squared_agrees_with_spatialreg_and_spreg(place):
    fits = {
        "SAR": course_model(se.SAR, place).fit(),
        "SEM": course_model(se.SEM, place).fit(),
        "SAR_2sls": course_model(se.SAR, place).fit_2sls(),
    }
    for name, res in fits.items():
        expected = COURSES[place]["pseudo_r2"][name]
        default = next(iter(expected.values()))
        assert f"{default:.4f}" in str(res)
        file = io.BytesIO()
        res.save(file, remove_data=True)
        for fit in (res, se.load(file)):
            assert_allclose(
                [fit.pseudo_rsquared(KINDS[key]) for key in expected], list(expected.values()), 1e-6
            )
            assert_allclose(fit.pseudo_rsquared(), default, 1e-6)
            assert not hasattr(fit, "rsquared")
    with pytest.raises(UnavailableError, match="no likelihood"):
        res.pseudo_rsquared("cs")


@pytest.mark.parametrize("formula", [CRIME, "CRIME ~ 0 + INC + HOVAL", "CRIME ~ 0 + C(CP) + HOVAL"])
@pytest.mark.parametrize("weights", [None, FRAME["INC"]])
def test_regressions_agree_with_statsmodels(formula, weights):
    expected = smf.wls(formula, FRAME, weights=1.0 if weights is None else weights).fit()
    model = se.Linear.from_formula(formula, FRAME, var_weights=weights)
    for res in (model.fit(), model.fit(cov_type="oim"), model.fit_ols()):
        assert_allclose(
            [res.rsquared, res.rsquared_adj], [expected.rsquared, expected.rsquared_adj]
        )
        found, theirs = (fit.f_test("HOVAL = 0.1") for fit in (res, expected))
        assert_allclose([found.fvalue, found.pvalue], [theirs.fvalue, theirs.pvalue])
    white = expected.get_robustcov_results("HC0").f_test("HOVAL = 0").fvalue
    assert_allclose(model.fit(cov_type="HC0").f_test("HOVAL = 0").fvalue, white)


@pytest.mark.parametrize("options", [{"effects": "twoway"}, {"absorb": "year"}])
def test_with_effects_both_refer_to_what_those_leave(options):
    frame = panel()
    full, null = (smf.ols(f"y ~ C(unit) + C(year){text}", frame).fit() for text in (" + x + z", ""))
    model = se.PanelLinear.from_formula("y ~ x + z", frame, **options, **PANEL)
    for res in (model.fit(), model.fit(adjust=False), model.fit_ols()):
        assert_allclose([res.rsquared, res.pseudo_rsquared()], 1 - full.ssr / null.ssr)
        assert_allclose(res.rsquared_adj, 1 - full.scale / null.scale)
        assert_allclose(res.f_test("x = 1, z = -1").pvalue, full.f_test("x = 1, z = -1").pvalue)
    assert "within" in str(res)


def test_the_constant_alone_has_the_same_distribution():
    res = columbus_model(dist="t").fit()
    null = columbus_model(se.Linear, "CRIME ~ 1", dist="t").fit()
    assert_allclose(res.pseudo_rsquared(), 1 - np.exp(-2 * (res.llf - null.llf) / 49))


def test_a_comparison_keeps_each_kind_to_its_row():
    ols = columbus_model(se.Linear).fit_ols()
    lag = columbus_model().fit()
    moments = columbus_model(se.SEM).fit_2sls()
    table = se.compare({"OLS": ols, "ML": lag, "moments": moments})
    rows = table.to_frame().loc["fit"].droplevel(1)
    assert_allclose(rows.loc["rsquared"], [ols.rsquared, np.nan, np.nan])
    assert_allclose(rows.loc["pseudo_rsquared"], [ols.rsquared, lag.pseudo_rsquared(), np.nan])
    assert rows.loc["pseudo_rsquared_fitted"].notna().all()
    assert "0.0000" not in str(table)
    assert str(table).split("Estimator")[1].split()[:3] == ["OLS", "ML", "GM"]
    assert "Indirect" not in str(se.compare([ols, moments]))


def test_intervals_for_variances_stay_positive():
    res = columbus_model().fit_2sls(endogenous="INC", instruments="DISCBD")
    assert res.params["sigma2"] < 1.96 * res.bse["sigma2"]
    lower, upper = res.conf_int().loc["sigma2"]
    assert_allclose(
        [lower * upper, np.log(upper / lower) * res.params["sigma2"]],
        [res.params["sigma2"] ** 2, 2 * 1.959964 * res.bse["sigma2"]],
    )
    for other in (
        columbus_model(dist="t").fit(),
        oecd_model(years=(1971, 1972), effects="random").fit(),
    ):
        assert (other.conf_int().iloc[-2:, 0] > 0).all()


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_discrete_outcomes_are_named(dist):
    data = dataset("boston")
    counts = np.random.default_rng(0).poisson(data.frame["CMEDV"] / 2)
    outcomes = {"binary": data.frame["CMEDV"] > 30, "count": counts, "": 1000 * data.frame["CMEDV"]}
    for word, y in list(outcomes.items())[dist == "t" :]:
        model = se.SAR.from_formula("y ~ RM + LSTAT", data.frame.assign(y=y), w=data.w, dist=dist)
        text = " ".join(model.fit().notes)
        assert ("The outcome" in text) == bool(word)
        assert word in text
        assert not (word and "dist='sas'" in text)
