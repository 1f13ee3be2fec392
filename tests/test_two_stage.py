"""Spatial 2SLS, GM and GS2SLS."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, optimize
from statsmodels.tools.numdiff import approx_fprime

import spreg_eff as se
from spreg_eff.exceptions import BoundaryWarning, IdentificationError, UnsupportedError
from tests.support import DATA, R, columbus_model, dataset, dense, oecd_model

SPREG = json.loads((DATA / "reference_moments_spreg.json").read_text())["columbus"]


def two_stage(y, regressors, instruments):
    """The coefficients, and the matrix that gives them from y."""
    loadings = np.linalg.pinv(instruments @ np.linalg.pinv(instruments) @ regressors)
    return loadings @ y, loadings


def kelejian_prucha(u, w, guess=0.0):
    """rho from their three moments, by nonlinear least squares."""
    matrices = [np.eye(len(u)), w.T @ w, (w + w.T) / 2]

    def moments(point):
        v = (u - point[0] * w @ u) / u.std()
        return [v @ a @ v - point[1] * np.trace(a) for a in matrices]

    found = optimize.least_squares(moments, [guess, 1], "3-point", xtol=1e-14, ftol=1e-14)
    return found.x[0]


def columbus_arrays():
    data = dataset("columbus")
    x = np.column_stack([np.ones(49), data.frame[["INC", "HOVAL"]]])
    return data.frame["CRIME"].to_numpy(), x, dense(data.w)


@pytest.mark.parametrize("name", ["SAR", "SEM", "SARAR"])
def test_estimates_equal_r(name):
    expected = R["columbus"][f"{name}_2sls"]
    spatial = [expected[key] for key in ("lambda", "rho") if key in expected]
    found = columbus_model(getattr(se, name)).fit_2sls().params
    assert_allclose(found.iloc[:-1], expected["beta"] + spatial, rtol=1e-5)


def test_standard_errors_equal_r():
    expected, model = R["columbus"]["SAR_2sls"], columbus_model()
    assert_allclose(model.fit_2sls().bse.iloc[:-1], [*expected["beta_se"], expected["lambda_se"]])
    assert_allclose(model.fit_2sls(cov_type="HC0").bse["lambda"], expected["lambda_se_HC0"])


def test_gm_takes_the_admissible_minimum():
    y, x, w = columbus_arrays()
    w, u = (w > 0) * 1.0, y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    inside, outside = (kelejian_prucha(u, w, guess) for guess in (0.0, 0.5))
    assert outside > 1 / np.linalg.eigvalsh(w).max()
    assert_allclose(columbus_model(se.SEM, w=w).fit_2sls().params["rho"], inside, rtol=1e-5)


@pytest.mark.parametrize("case", SPREG)
def test_fits_equal_spreg(case):
    name, cov_type, *_ = case.split()
    options = {"endogenous": "HOVAL", "instruments": "DISCBD"} if "endogenous" in case else {}
    if "lags=" in case:
        options["w_lags"] = int(case[-1])
    options |= {"efficient": True} if cov_type == "efficient" else {"cov_type": cov_type}
    found = columbus_model(getattr(se, name)).fit_2sls(**options)
    assert_allclose(found.params.iloc[:-1], SPREG[case]["params"], rtol=1e-4, atol=1e-5)
    assert_allclose(found.bse.iloc[:-1], SPREG[case]["bse"], rtol=1e-4)


@pytest.mark.parametrize("model", [se.SEM, se.SARAR])
def test_standard_error_of_rho_equals_the_dense_sandwich(model):
    y, x, w = columbus_arrays()
    found = columbus_model(model).fit_2sls()
    regressors = np.column_stack([x, w @ y]) if model is se.SARAR else x
    instruments = np.column_stack([x, w @ x, w @ w @ x]) if model is se.SARAR else x
    loadings = two_stage(y, regressors, instruments)[1]
    error = np.eye(49) - found.params["rho"] * w
    u = y - regressors @ found.params.iloc[:-2].to_numpy()
    v = error @ u
    sigma2 = found.params["sigma2"]
    skewness, kurtosis = np.mean(v**3) / v.var() ** 1.5, np.mean(v**4) / v.var() ** 2 - 3

    # rho's error is a combination of the three moments, each linear-quadratic in v / sigma.
    matrices = [np.eye(49), w.T @ w, (w + w.T) / 2]
    shares = np.array([np.trace(a) for a in matrices])
    matrices = [a - share / 49 * np.eye(49) for a, share in zip(matrices, shares, strict=True)]
    slopes = np.column_stack([[2 * v @ a @ w @ u / sigma2 for a in matrices], shares])
    quadratic = np.tensordot(np.linalg.pinv(slopes)[0], matrices, 1)
    by_coefficients = -2 * v @ quadratic @ error @ regressors / np.sqrt(sigma2)
    linear = by_coefficients @ loadings @ np.linalg.inv(error) * (model is se.SARAR)
    own = np.diag(quadratic)
    variance = 2 * np.sum(quadratic**2) + kurtosis * own @ own
    variance += linear @ linear + 2 * skewness * linear @ own
    assert_allclose(found.bse["rho"], np.sqrt(variance), rtol=1e-3)

    filtered_instruments = instruments if model is se.SARAR else error @ x
    final_loadings = two_stage(error @ y, error @ regressors, filtered_instruments)[1]
    with_rho = np.sqrt(sigma2) * final_loadings @ (linear + skewness * own)
    assert_allclose(found.cov_params()["rho"].iloc[:-2], with_rho, rtol=5e-3)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_the_variance_of_sigma2_allows_for_the_estimated_coefficients(cov_type):
    y, x, w = columbus_arrays()
    regressors = np.column_stack([x, w @ y])
    coefficients, loadings = two_stage(y, regressors, np.column_stack([x, w @ x, w @ w @ x]))
    v = y - regressors @ coefficients
    size = len(y)
    # To first order the estimates err by linear @ v + quadratic @ (v^2 - sigma2).
    slope = approx_fprime(coefficients, lambda c: np.mean((y - regressors @ c) ** 2), centered=True)
    linear = np.vstack([loadings, slope @ loadings])
    quadratic = np.vstack([0 * loadings, np.full(size, 1 / size)])
    if cov_type == "HC0":
        terms = linear * v + quadratic * (v**2 - v.var())
        expected = terms @ terms.T
    else:
        scaled = v * np.sqrt(size / (size - len(coefficients)))
        law = np.cov([scaled, scaled**2], bias=True)
        parts = np.array([linear, quadratic])
        expected = np.einsum("ab,aji,bki->jk", law, parts, parts)
    assert_allclose(columbus_model().fit_2sls(cov_type=cov_type).cov_params(), expected, rtol=1e-6)


def test_a_separate_m_lags_the_instruments_too():
    y, x, w = columbus_arrays()
    m = dense(se.weights.knn(dataset("columbus").frame[["X", "Y"]], 4))
    assert not np.allclose(m, m.T)
    lags = np.column_stack([x, w @ x, w @ w @ x])
    instruments = np.column_stack([lags, m @ lags])
    regressors = np.column_stack([x, w @ y])
    rho = kelejian_prucha(y - regressors @ two_stage(y, regressors, instruments)[0], m)
    error = np.eye(len(y)) - rho * m
    expected = [*two_stage(error @ y, error @ regressors, instruments)[0], rho]
    found = columbus_model(se.SARAR, w=w, m=m).fit_2sls()
    assert_allclose(found.params.iloc[:-1], expected, rtol=1e-5)


@pytest.mark.parametrize("effects", ["entity", "twoway"])
def test_panel_equals_gs2sls_on_stacked_contrasts(effects):
    data = dataset("oecd")
    wide = data.frame.query("1971 <= year <= 1985").pivot(index="year", columns="iso")
    units = linalg.helmert(24) if effects == "twoway" else np.eye(24)
    contrasts = np.kron(linalg.helmert(15), units)
    y, x = (contrasts @ wide[name][data.w.unique_ids].to_numpy().ravel() for name in ("inv", "sav"))
    w = np.kron(np.eye(14), units @ dense(data.w) @ units.T)
    regressors, instruments = np.column_stack([x, w @ y]), np.column_stack([x, w @ x, w @ w @ x])
    first, loadings = two_stage(y, regressors, instruments)
    u = y - regressors @ first
    found = oecd_model(se.PanelSAR, effects=effects).fit_2sls()
    assert_allclose(found.params.iloc[:2], first)
    assert_allclose(
        found.bse.iloc[:2] ** 2, np.diag(loadings @ loadings.T) * (u @ u) / (len(y) - 2)
    )

    rho = kelejian_prucha(u, w)
    second = two_stage(y - rho * w @ y, regressors - rho * w @ regressors, instruments)[0]
    found = oecd_model(effects=effects).fit_2sls()
    assert_allclose(found.params.iloc[:3], [*second, rho], rtol=1e-5)


def best_two_stage(y, x, ws, m=None):
    """Lee's estimates, and the matrix that gives the coefficients' errors from the innovations."""
    regressors = np.column_stack([x, *(w @ y for w in ws)])
    lags = [x, *(w @ x for w in ws), *(w @ other @ x for w in ws for other in ws)]
    first = two_stage(y, regressors, np.column_stack(lags))[0]
    beta, lambdas = np.split(first, [x.shape[1]])
    mean = np.linalg.solve(np.eye(len(y)) - np.tensordot(lambdas, ws, 1), x @ beta)
    best = np.column_stack([x, *(w @ mean for w in ws)])
    rho = []
    error = np.eye(len(y))
    if m is not None:
        rho = [kelejian_prucha(y - regressors @ two_stage(y, regressors, best)[0], m)]
        error = error - rho[0] * m
    loadings = np.linalg.solve((error @ best).T @ error @ regressors, (error @ best).T)
    return [*(loadings @ error @ y), *rho], loadings


@pytest.mark.parametrize("case", ["SAR", "SARAR", "two W", "weighted"])
def test_best_instruments_equal_lees_formula(case):
    y, x, w = columbus_arrays()
    frame = dataset("columbus").frame
    ws = [w, dense(se.weights.circulant(49, 2))] if case == "two W" else [w]
    options = {"var_weights": "HOVAL"} if case == "weighted" else {}
    model = columbus_model(se.SARAR if case == "SARAR" else se.SAR, w=ws, **options)
    found = model.fit_2sls(w_lags="best")
    if options:
        root = np.sqrt(frame["HOVAL"].to_numpy())
        y, x, ws = root * y, root[:, None] * x, [root[:, None] * w / root]
    expected, loadings = best_two_stage(y, x, ws, w if case == "SARAR" else None)
    assert_allclose(found.params.iloc[:-1], expected, rtol=1e-5)
    variances = found.params["sigma2"] * np.sum(loadings**2, axis=1)
    assert_allclose(found.bse.iloc[: len(variances)] ** 2, variances, rtol=1e-5)
    assert "best instruments" in str(found.summary())


def test_best_instruments_in_a_two_way_panel():
    data = dataset("oecd")
    wide = data.frame.query("1971 <= year <= 1985").pivot(index="year", columns="iso")
    units = linalg.helmert(24)
    contrasts = np.kron(linalg.helmert(15), units)
    y, x = (contrasts @ wide[name][data.w.unique_ids].to_numpy().ravel() for name in ("inv", "sav"))
    w = np.kron(np.eye(14), units @ dense(data.w) @ units.T)
    found = oecd_model(se.PanelSAR, effects="twoway").fit_2sls(w_lags="best")
    assert_allclose(found.params.iloc[:2], best_two_stage(y, x[:, None], [w])[0])


def test_w_lags_changes_nothing_without_a_spatial_lag():
    model = columbus_model(se.SEM)
    for w_lags in (1, "best"):
        assert_allclose(model.fit_2sls(w_lags=w_lags).params, model.fit_2sls().params)


def test_an_endogenous_durbin_term_gets_lagged_instruments():
    y, x, w = columbus_arrays()
    distance = dataset("columbus").frame["DISCBD"].to_numpy()
    instruments = np.column_stack([x[:, :2], w @ x[:, 1], distance, w @ distance])
    expected = two_stage(y, np.column_stack([x, w @ x[:, 1:]]), instruments)[0]
    found = columbus_model(se.SLX).fit_2sls(endogenous="HOVAL", instruments=distance)
    assert_allclose(found.params.iloc[:-1], expected)


def test_weak_instruments_are_reported_with_the_f_of_the_first_stage():
    frame = dataset("columbus").frame
    exogenous = sm.add_constant(frame[["INC"]])
    first_stage = sm.OLS(frame["HOVAL"], exogenous.join(frame[["OPEN", "PLUMB"]])).fit()
    expected = first_stage.compare_f_test(sm.OLS(frame["HOVAL"], exogenous).fit())[0]
    found = columbus_model(se.Linear).fit_2sls(endogenous="HOVAL", instruments=["OPEN", "PLUMB"])
    assert f"first-stage F = {expected:.1f}" in " ".join(found.notes)


def test_an_estimate_outside_the_interval_warns_and_has_no_impacts():
    with pytest.warns(BoundaryWarning, match="outside the admissible"):
        found = columbus_model(formula="DISCBD ~ INC").fit_2sls()
    assert found.params["lambda"] > 1
    with pytest.raises(ValueError, match="admissible"):
        found.impacts().to_frame()


@pytest.mark.parametrize(
    ("model", "formula", "options", "error", "message"),
    [
        (se.SAR, "CRIME ~ 1", {}, IdentificationError, "0 instruments"),
        (se.Linear, "CRIME ~ INC", {"endogenous": "INC"}, IdentificationError, "0 instruments"),
        (se.SAR, "CRIME ~ INC", {"endogenous": "INC", "instruments": "INC"}, ValueError, "exactly"),
        (se.SAR, "CRIME ~ INC", {"instruments": "CRIME"}, ValueError, "exactly"),
        (se.SEM, "CRIME ~ INC", {"instruments": "DISCBD"}, ValueError, "Name the endogenous"),
        (se.SAR, "CRIME ~ INC", {"endogenous": "HOVAL"}, ValueError, "HOVAL"),
        (se.SAR, "CRIME ~ INC", {"cov_type": "oim"}, UnsupportedError, "no likelihood"),
        (se.SAR, "CRIME ~ INC", {"w_lags": 0}, ValueError, "w_lags must"),
        (se.SAR, "CRIME ~ INC", {"w_lags": 11}, ValueError, "w_lags must"),
        (se.SAR, "CRIME ~ INC", {"w_lags": "2"}, ValueError, "w_lags must"),
        (se.SAR, "CRIME ~ 1", {"w_lags": "best"}, IdentificationError, "0 instruments"),
        (se.SAR, "DISCBD ~ INC", {"w_lags": "best"}, IdentificationError, "admissible"),
        (se.SAR, "CRIME ~ INC", {"w_lags": "best", "instruments": "X"}, ValueError, "w_lags=2"),
        (se.SMA, "CRIME ~ INC", {}, UnsupportedError, "fit_gmm"),
        (se.MESS, "CRIME ~ INC", {}, UnsupportedError, "fit_gmm"),
    ],
)
def test_refusals(model, formula, options, error, message):
    with pytest.raises(error, match=message):
        columbus_model(model, formula).fit_2sls(**options)


def test_panels_refuse_the_robust_form():
    with pytest.raises(UnsupportedError, match="fixed effects"):
        oecd_model().fit_2sls(cov_type="HC0")
