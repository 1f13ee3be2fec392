"""Tests for omitted spatial dependence and for heteroskedasticity."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.stats.diagnostic import het_breuschpagan

import spreg_eff as se
from spreg_eff.exceptions import UnsupportedError, WeightsError
from tests.support import CRIME, DATA, DENSE, R, columbus_model, dataset, dense, oecd_model

MORE_R = json.loads((DATA / "reference_moments_r.json").read_text())
SPREG = json.loads((DATA / "reference_moments_spreg.json").read_text())
FRAME, W = dataset("columbus").frame, dense(dataset("columbus").w)
X, BINARY = np.column_stack([np.ones(49), FRAME[["INC", "HOVAL"]]]), (W > 0) * 1.0


def assert_statistics(model, expected):
    found = model.fit().test_spatial()["statistic"]
    assert_allclose(found[list(expected)], list(expected.values()), rtol=1e-5)


def rao(y, x, w, params, tested):
    """Rao's statistic for one of (beta, lambda, rho, sigma2), from y's mean and variance."""

    def law(theta):
        lag, error = (np.eye(len(y)) - value * w for value in theta[-3:-1])
        root = np.linalg.inv(error @ lag)
        return np.linalg.solve(lag, x @ theta[:-3]), theta[-1] * root @ root.T

    mean, variance = law(params)
    precision = np.linalg.inv(variance)
    changes = [law(params + 1e-20j * step) for step in np.eye(len(params))]
    means, variances = (np.array([part[k].imag * 1e20 for part in changes]) for k in (0, 1))
    scaled, e = precision @ variances, precision @ (y - mean)
    information = means @ precision @ means.T + np.einsum("aij,bji->ab", scaled, scaled) / 2
    score = means @ e + (variances @ e @ e - np.einsum("aii->a", scaled)) / 2
    return score[tested] ** 2 * np.linalg.inv(information)[tested, tested]


def test_after_ols_equal_r():
    expected = dict(R["columbus"]["ols_tests"])
    expected["moran"] = expected.pop("moran_z")
    assert_statistics(columbus_model(se.Linear), expected)
    assert_statistics(columbus_model(se.Linear, w=BINARY), MORE_R["binary_tests"])


def test_rows_and_p_values():
    table = columbus_model(se.Linear).fit().test_spatial(terms=4).drop("moran_i")
    assert table["df"].tolist() == [1, 1, 1, 1, 1, 2, 1, 2, 2, 1, 3]
    assert_allclose(
        table.loc["adaptive_lm", "statistic"], DENSE["columbus"]["adaptive_lm_4_terms"], rtol=1e-5
    )
    squares = table["statistic"] ** np.where(table.index == "moran", 2, 1)
    assert_allclose(table["pvalue"], stats.chi2.sf(squares, table["df"]))


@pytest.mark.filterwarnings("ignore::spreg_eff.exceptions.IslandWarning")
def test_on_the_sparse_path_with_islands_equal_r():
    data = dataset("elect80")
    model = se.Linear.from_formula(R["elect80"]["formula"], data.frame, w=data.w)
    assert_statistics(model, MORE_R["elect80_tests"])


@pytest.mark.parametrize(
    ("name", "model", "w"), [("SAR", se.SAR, W), ("SDM", se.SDM, W), ("binary_SAR", se.SAR, BINARY)]
)
def test_remaining_error_dependence_equals_r(name, model, w):
    assert_statistics(columbus_model(model, w=w), {"lm_error": MORE_R["lm_error_after"][name]})


def test_remaining_lag_dependence_equals_the_dense_score_test():
    model = columbus_model(se.SEM)
    params = np.insert(model.fit().params.to_numpy(), 3, 0)
    assert_statistics(model, {"lm_lag": rao(FRAME["CRIME"].to_numpy(), X, W, params, 3)})


def test_common_factor_equals_the_ratio_of_r_likelihoods():
    table = columbus_model(se.SDM).fit().test_spatial()
    ratio = 2 * (R["columbus"]["SDM"]["llf"] - R["columbus"]["SEM"]["llf"])
    assert_allclose(table.loc["common_factor"], [ratio, 2, stats.chi2.sf(ratio, 2)], rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "absent"),
    [
        (columbus_model(se.SDM, w=BINARY), "common_factor"),
        (columbus_model(se.SAR, durbin=["INC"]), "common_factor"),
        (columbus_model(se.Linear, "CRIME ~ 1"), "robust_lm_lag"),
        (columbus_model(se.Linear, "CP ~ 1"), "adaptive_lm"),
    ],
)
def test_a_test_that_the_design_cannot_support_is_left_out(model, absent):
    table = model.fit().test_spatial()
    assert "lm_error" in table.index
    assert absent not in table.index


def test_panel_tests_equal_spreg():
    expected = dict(SPREG["oecd"])
    expected["lm_sarma"] = expected["lm_error"] + expected["robust_lm_lag"]
    expected["lm_lag"] = expected["lm_sarma"] - expected["robust_lm_error"]
    assert_statistics(oecd_model(), expected)


@pytest.mark.parametrize("effects", ["entity", "time", "twoway"])
@pytest.mark.parametrize(
    ("model", "row", "tested"),
    [(se.PanelSAR, "remaining_lm_error", 2), (se.PanelSEM, "remaining_lm_lag", 1)],
)
def test_remaining_dependence_in_panels_equals_the_dense_score_test(model, row, tested, effects):
    data = dataset("oecd")
    wide = data.frame.query("1971 <= year <= 1974").pivot(index="year", columns="iso")
    units = np.eye(24) if effects == "entity" else linalg.helmert(24)
    periods = np.eye(4) if effects == "time" else linalg.helmert(4)
    y, x = (
        np.kron(periods, units) @ wide[name][data.w.unique_ids].to_numpy().ravel()
        for name in ("inv", "sav")
    )
    w = np.kron(np.eye(len(periods)), units @ dense(data.w) @ units.T)
    model = oecd_model(model, (1971, 1974), effects=effects)
    params = np.insert(model.fit().params.to_numpy(), tested, 0)
    assert_statistics(model, {row: rao(y, x[:, None], w, params, tested)})


@pytest.mark.parametrize("model", [se.Linear, se.SAR, se.SEM])
def test_heteroskedasticity_equals_statsmodels(model):
    results = columbus_model(model).fit()
    chosen = np.column_stack([np.ones(49), FRAME["DISCBD"]])
    for given, columns in ((None, X), ("DISCBD", chosen), (chosen, chosen)):
        test = results.test_heteroskedasticity(given)
        assert_allclose([test.statistic, test.pvalue], het_breuschpagan(results.resid, columns)[:2])


def test_heteroskedasticity_is_measured_around_the_mean_where_the_intercept_is_a_location():
    results = columbus_model(dist="t").fit()
    test = results.test_heteroskedasticity()
    expected = het_breuschpagan(results.resid - results.resid.mean(), X)
    assert_allclose([test.statistic, test.pvalue], expected[:2])


def test_refusals():
    with pytest.raises(WeightsError, match="w="):
        se.Linear.from_formula(CRIME, FRAME).fit().test_spatial()
    for model in (se.SARAR, se.SMA, se.MESS):
        with pytest.raises(UnsupportedError, match="lr_test"):
            columbus_model(model).fit().test_spatial()
    with pytest.raises(UnsupportedError, match="without dist"):
        columbus_model(dist="t").fit().test_spatial()
    with pytest.raises(UnsupportedError, match=r"fit\(\)"):
        columbus_model().fit_gmm().test_spatial()
    with pytest.raises(UnsupportedError, match="exog_het"):
        columbus_model(formula="CRIME ~ 1").fit().test_heteroskedasticity()
