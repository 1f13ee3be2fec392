"""Fixed-effects panels, against Jiang et al. (2021) and a likelihood in Kronecker form."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tools.numdiff import approx_hess3

import spreg_eff as se
from spreg_eff.exceptions import (
    AlignmentError,
    AlignmentWarning,
    DataError,
    IdentificationError,
    SampleWarning,
    UnsupportedError,
)

from .dense_gaussian import DenseModel, forms_covariance
from .support import DENSE, dataset, dense, oecd_model

EFFECTS = ("entity", "time", "twoway")
UNITS, PERIODS = 15, 4

# Jiang, La Vecchia, Ronchetti and Scaillet (2021), Table 2: beta, lambda, rho, standard errors.
TABLE_2 = {
    ("inverse_distance", (1960, 1970)): ([0.935, 0.004, -0.305], [0.05, 0.10, 0.22]),
    ("inverse_distance", (1971, 1985)): ([0.638, 0.381, 0.334], [0.04, 0.11, 0.16]),
    ("inverse_distance", (1986, 2000)): ([0.356, 0.430, 0.222], [0.07, 0.30, 0.40]),
    ("knn7", (1960, 1970)): ([0.932, -0.016, -0.219], [0.05, 0.09, 0.19]),
    ("knn7", (1971, 1985)): ([0.633, 0.340, 0.258], [0.04, 0.10, 0.15]),
    ("knn7", (1986, 2000)): ([0.368, 0.437, 0.025], [0.07, 0.18, 0.28]),
}


def oecd_weights(kind):
    data = dataset("oecd")
    return se.weights.knn(data.capitals[["lon", "lat"]], 7) if kind == "knn7" else data.w


@pytest.mark.parametrize(("kind", "years"), TABLE_2)
def test_oecd_agrees_with_the_dense_reference(kind, years):
    expected = DENSE["oecd"][f"{kind} {years[0]}-{years[1]}"]
    res = oecd_model(years=years, w=oecd_weights(kind)).fit()
    assert_allclose(res.params, expected["params"], rtol=1e-5, atol=1e-6)
    assert_allclose(res.bse, expected["bse"], rtol=1e-4)
    assert_allclose(res.llf, expected["llf"], atol=5e-4)  # it is stored to three decimals
    for null in ("lambda = 0", "rho = 0"):
        assert_allclose(res.wald_test(null).pvalue, expected[null]["wald_p"], rtol=1e-4)
        assert_allclose(res.lr_test(null).pvalue, expected[null]["lr_p"], rtol=1e-4)


@pytest.mark.parametrize(("kind", "years"), TABLE_2)
def test_table_2_of_jiang_et_al(kind, years):
    graph = oecd_weights(kind)
    w = pd.DataFrame(dense(graph), graph.unique_ids, graph.unique_ids)
    if kind == "knn7":  # their Lisbon has Rome among its nearest, where ours has Amsterdam
        w.loc["PRT", ["ITA", "NLD"]] = 1 / 7, 0
    res, (params, errors) = oecd_model(years=years, w=w).fit(), TABLE_2[kind, years]
    assert_allclose(res.params[:3], params, atol=0.0005 if kind == "knn7" else 0.003)
    assert_allclose(res.bse[:3], errors, atol=0.005)


@pytest.fixture(scope="module")
def panel():
    """A frame sorted by period and unit, with skewed errors and two asymmetric matrices."""
    rng, size = np.random.default_rng(3), UNITS * PERIODS
    w, m = (dense(se.weights.knn(rng.uniform(size=(UNITS, 2)), k)) for k in (3, 4))
    period, unit = np.divmod(np.arange(size), UNITS)
    effects = rng.standard_normal(UNITS)[unit] + rng.standard_normal(PERIODS)[period]
    x = rng.standard_normal(size) + effects
    lag, error = (np.kron(np.eye(PERIODS), np.eye(UNITS) - 0.4 * item) for item in (w, m))
    y = np.linalg.solve(lag, x + effects + np.linalg.solve(error, rng.exponential(size=size) ** 2))
    return pd.DataFrame({"y": y, "x": x, "unit": unit, "period": period}), w, m


def build(panel, effects, model=se.PanelSARAR, formula="y ~ x", frame=None, **options):
    options = {"w": panel[1], "entity": "unit", "time": "period", "effects": effects} | options
    return model.from_formula(formula, panel[0] if frame is None else frame, **options)


def transformed(panel, effects, durbin=False):
    """Lee and Yu's (2010) transformed model, and the matrix that transforms the data."""
    frame, w, m = panel
    over_periods, over_units = (
        linalg.null_space(np.ones((1, size))) if effects in (kind, "twoway") else np.eye(size)
        for size, kind in ((PERIODS, "entity"), (UNITS, "time"))
    )
    basis = np.kron(over_periods, over_units)
    w, m = (np.kron(np.eye(PERIODS), item) for item in (w, m))
    x = np.column_stack([frame["x"], w @ frame["x"]])[:, : 1 + durbin]
    brute = DenseModel(basis.T @ frame["y"], basis.T @ x, basis.T @ w @ basis, basis.T @ m @ basis)
    return brute, basis


@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize("name", ["PanelSAR", "PanelSEM", "PanelSARAR"])
def test_estimates_agree_with_the_transformed_likelihood(panel, name, effects):
    options = {} if name == "PanelSAR" else {"m": panel[2]}
    res = build(panel, effects, getattr(se, name), durbin=True, **options).fit()
    brute, basis = transformed(panel, effects, durbin=True)
    grid = np.linspace(-0.95, 0.95, 15)
    lam, rho = brute.maximize(
        [0] if name == "PanelSEM" else grid, [0] if name == "PanelSAR" else grid
    )
    llf, beta, sigma2 = brute.profile(lam, rho)
    expected = pd.Series([*beta, lam, rho, sigma2], ["x", "W_x", "lambda", "rho", "sigma2"])
    assert_allclose(res.params, expected[res.param_names], rtol=1e-5, atol=1e-6)
    assert_allclose(res.llf, llf, atol=1e-8)

    size, count = basis.shape[1], len(res.params)
    v = (brute.eye - rho * brute.m) @ (brute.y - lam * brute.w @ brute.y - brute.x @ beta)
    assert_allclose(res.resid, basis @ v, atol=1e-5)
    assert (res.nobs, res.df_resid) == (UNITS * PERIODS, size - count + 1)
    assert_allclose(res.bic, -2 * llf + count * np.log(size))


@pytest.mark.parametrize("effects", EFFECTS)
def test_covariances_agree_with_dense_formulas(panel, effects):
    model, (brute, basis) = build(panel, effects, m=panel[2]), transformed(panel, effects)
    res = model.fit()
    params, v = res.params.to_numpy(), res.resid.to_numpy()
    # The score is a linear-quadratic form in the original, independent errors.
    forms = [
        (basis @ c, basis @ d @ basis.T) for c, d in brute.score_forms(params[:1], *params[1:])
    ]
    demeaning = (basis @ basis.T)[0]
    third = np.mean(v**3) / np.sum(demeaning**3)
    fourth = (np.mean(v**4) - 3 * np.mean(v**2) ** 2) / np.sum(demeaning**4)
    bread = np.linalg.inv(forms_covariance(forms, params[-1]))
    meat = forms_covariance(forms, params[-1], third, fourth)
    assert_allclose(res.cov_params(), bread, rtol=1e-7)
    assert_allclose(model.fit(cov_type="qml").cov_params(), bread @ meat @ bread, rtol=1e-7)
    hessian = approx_hess3(params, lambda p: brute.loglike(p[:1], *p[1:]))
    assert_allclose(model.fit(cov_type="oim").cov_params(), np.linalg.inv(-hessian), rtol=1e-3)


@pytest.mark.parametrize("effects", ["time", "twoway"])
def test_time_effects_on_the_sparse_path(effects):
    rng, units = np.random.default_rng(0), 1100
    w = se.weights.lattice(25, 44, "queen").sparse
    x = rng.standard_normal((units, 3))
    y = x + 0.5 * (w @ x) + rng.standard_normal((units, 3)) + [0, 5, 9]
    unit, period = np.divmod(np.arange(3 * units), 3)
    options = {"w": w, "entity": unit, "time": period, "effects": effects}
    res, exact = (
        se.PanelSAR(y.ravel(), x.ravel(), logdet=logdet, **options).fit()
        for logdet in ("lu", "eigen")
    )
    assert_allclose([*res.params, res.llf], [*exact.params, exact.llf], rtol=1e-6)
    assert_allclose(res.bse, exact.bse, rtol=2e-3)


def test_effects_are_those_of_a_dummy_regression(panel):
    frame = panel[0].assign(period=panel[0]["period"] + 2000)
    res = build(panel, "twoway", se.PanelSAR, frame=frame.sample(frac=1, random_state=0)).fit()
    lagged = np.kron(np.eye(PERIODS), panel[1]) @ frame["y"]
    left = frame["y"] - res.params["lambda"] * lagged - res.params["x"] * frame["x"]
    dummies = pd.get_dummies(frame[["unit", "period"]].astype("category"), dtype=float)
    fitted = dummies @ np.linalg.lstsq(dummies, left, rcond=None)[0]
    effects = frame["unit"].map(res.entity_effects) + frame["period"].map(res.time_effects)
    assert_allclose(effects, fitted)
    assert res.time_effects.sum() == pytest.approx(0, abs=1e-12)
    assert (res.entity_effects.index.name, res.time_effects.index.name) == ("unit", "period")


@given(st.integers(0, 10**6), st.sampled_from(EFFECTS))
def test_row_order_and_the_size_of_the_effects_do_not_matter(panel, seed, effects):
    frame, rng = panel[0], np.random.default_rng(seed)
    shift = 1e4 * rng.standard_normal(UNITS)[frame["period" if effects == "time" else "unit"]]
    changed = frame.assign(y=frame["y"] + shift).sample(frac=1, random_state=seed)
    res, expected = build(panel, effects, frame=changed).fit(), build(panel, effects).fit()
    assert_allclose(res.params, expected.params, rtol=1e-6)
    assert res.resid.index.equals(changed.index)
    assert_allclose(res.resid.sort_index(), expected.resid, atol=1e-6)


def test_every_way_to_name_units_and_periods():
    data, expected = dataset("oecd"), oecd_model().fit().params
    frame = data.frame.query("1971 <= year <= 1985").sample(frac=1, random_state=0)
    indexed, swapped = frame.set_index(["iso", "year"]), frame.set_index(["year", "iso"])
    dated = frame.assign(
        year=pd.to_datetime(frame["year"].astype(str)), iso=frame["iso"].astype("category")
    )
    names, values = (
        {"entity": "iso", "time": "year"},
        {"entity": frame["iso"], "time": frame["year"]},
    )
    for model in (
        se.PanelSARAR.from_formula("inv ~ sav", indexed, w=data.w),
        se.PanelSARAR.from_formula("inv ~ sav", swapped, w=data.w, entity="iso"),
        se.PanelSARAR.from_formula("inv ~ 0 + sav", dated, w=data.w, **names),
        se.PanelSARAR(indexed["inv"], indexed[["sav"]], w=data.w),
        se.PanelSARAR(frame["inv"].to_numpy(), frame["sav"].to_numpy(), w=data.w, **values),
        se.PanelSARAR.from_formula(
            "inv ~ sav", data.frame, data.frame["year"].between(1971, 1985), w=data.w, **names
        ),
    ):
        assert_allclose(model.fit().params, expected, rtol=1e-8)


def test_a_subset_of_units_cuts_w(panel):
    frame, w, _ = panel
    with pytest.warns(SampleWarning, match="cut from 15 to 14"):
        res = build(panel, "twoway", subset=frame["unit"] < 14).fit()
    expected = build(
        panel, "twoway", frame=frame.query("unit < 14"), w=w[:14, :14], normalize="row"
    )
    assert_allclose(res.params, expected.fit().params)


def test_w_without_ids_needs_an_unambiguous_order(panel):
    frame, expected = panel[0], build(panel, "entity").fit().params
    letters = np.array(list("abcdefghijklmno"))
    ascending, descending = (
        frame.assign(unit=ids[frame["unit"]]) for ids in (letters, letters[::-1])
    )
    assert_allclose(build(panel, "entity", frame=ascending).fit().params, expected)
    with pytest.raises(AlignmentError, match="not sorted"):
        build(panel, "entity", frame=descending)
    res = build(panel, "entity", frame=descending, align="position").fit()
    assert_allclose(res.params, expected)


def test_gaps_and_repeats_are_listed(panel):
    frame = panel[0]
    with pytest.raises(DataError, match=r"lacks 2 of its 60 cells.*\(2, 1\), \(14, 3\)"):
        build(panel, "entity", frame=frame.drop([17, 59]))
    with pytest.raises(DataError, match=r"repeat \(2, 1\)"):
        build(panel, "entity", frame=pd.concat([frame, frame.loc[[17]]]))
    with pytest.raises(DataError, match="'period' is missing in the rows 17"):
        build(panel, "entity", frame=frame.assign(period=frame["period"].drop(17)))


@pytest.mark.parametrize(
    ("effects", "options", "error", "message"),
    [
        ("entity", {"formula": "y ~ x + np.sqrt(unit)"}, IdentificationError, "unit.*absorbed"),
        ("time", {"formula": "y ~ x + period"}, IdentificationError, "'period' are absorbed"),
        ("twoway", {"formula": "y ~ I(unit - period)"}, IdentificationError, "absorbed"),
        ("entity", {"formula": "unit ~ x"}, IdentificationError, "does not vary"),
        ("entity", {"subset": range(UNITS)}, DataError, "at least two periods"),
        ("twoway", {"dist": "t"}, UnsupportedError, "cov_type='qml'"),
        ("entity", {"time": None}, DataError, "both entity= and time="),
        ("mixed", {}, ValueError, "effects must be one of"),
    ],
)
def test_impossible_panels_are_refused(panel, effects, options, error, message):
    with pytest.raises(error, match=message):
        build(panel, effects, **options)


@pytest.mark.parametrize("key", ["iso", "year"])
@pytest.mark.parametrize("model", [se.PanelLinear, se.PanelSAR])
def test_one_key_shows_that_rows_were_sorted_anew(model, key):
    data = dataset("oecd")
    frame = data.frame[data.frame["year"] > 1995].sort_values(["iso", "year"], ignore_index=True)
    res = model.from_formula("inv ~ sav", frame, w=data.w, entity="iso", time="year").fit()
    assert_allclose(res.predict(frame[[key, "sav"]]), res.predict())
    by_year = frame.sort_values(["year", "iso"])
    renumbered = by_year.reset_index(drop=True)
    assert_allclose(res.predict(renumbered), res.predict()[by_year.index])
    with pytest.raises(DataError, match="needs the columns 'iso', 'year'"):
        res.predict(renumbered[[key, "sav"]])


def test_a_period_that_is_a_regressor_can_be_changed_on_purpose():
    data = dataset("oecd")
    frame = data.frame[data.frame["year"] > 1995].sort_values(["iso", "year"], ignore_index=True)
    model = se.PanelSAR.from_formula("inv ~ sav + year", frame, w=data.w, entity="iso", time="year")
    res = model.fit()
    later = frame[["sav", "year"]].assign(year=frame["year"] + 1)
    step = res.params["year"] / (1 - res.params["lambda"])
    assert_allclose(res.predict(later) - res.predict(), step)
    for rows in (later, frame[["sav", "year"]]):
        with pytest.raises(DataError, match="needs the columns"):
            res.predict(rows.sort_values("year", ignore_index=True))


@pytest.mark.parametrize("effects", ["entity", "random", "pooled"])
def test_rows_that_their_one_key_cannot_place_are_flagged(effects):
    data = dataset("oecd")
    frame = data.frame[data.frame["year"] > 1990].sort_values(["iso", "year"], ignore_index=True)
    keys = {"w": data.w, "entity": "iso", "time": "year", "effects": effects}
    res = se.PanelSAR.from_formula("inv ~ sav + year", frame, **keys).fit()
    held = frame.assign(year=2000)
    step = res.params["year"] * (2000 - frame["year"]) / (1 - res.params["lambda"])
    assert_allclose(res.predict(held[["sav", "year"]]), res.predict() + step)
    by_year = held.loc[frame.sort_values(["year", "iso"]).index, ["sav", "year"]]
    with pytest.raises(DataError, match="in their order and under their index"):
        res.predict(by_year)
    backwards = frame.sort_values(["iso", "year"], ascending=[False, True])[["sav", "year"]]
    for rows in (by_year, backwards):
        with pytest.warns(AlignmentWarning, match="add the columns 'iso', 'year'"):
            res.predict(rows.reset_index(drop=True))
