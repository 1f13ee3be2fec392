"""Predictions against spatialreg, dense conditional means and simulation."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import splu

import spreg_eff as se
from spreg_eff.exceptions import (
    AlignmentError,
    AlignmentWarning,
    DataError,
    UnavailableError,
    UnsupportedError,
    WeightsError,
)
from tests.analysis import delta_errors, filters, fit, region, trend
from tests.support import CRIME, DATA, columbus_model, dataset, row_standardized

SPATIALREG = json.loads((DATA / "reference_predictions.json").read_text())
TYPES = {"trend": "trend", "TC": "reduced", "BP": "blup"}
FORMULA = "y ~ x + np.log(p) + g"


def moments(form, params, frame, w, m):
    """The mean of y, and its covariance per unit of innovation variance."""
    lag, error = filters(form, params, w, m)
    design = {"Intercept": 1 + 0 * frame["x"], "x": frame["x"], "np.log(p)": np.log(frame["p"])}
    design |= {f"g[T.{level}]": frame["g"] == level for level in "bc"}
    colouring = np.linalg.inv(error @ lag)
    return np.linalg.solve(lag, trend(params, design, w)), colouring @ colouring.T


def conditional(mean, covariance, y, new):
    old = np.setdiff1d(np.arange(len(y)), new)
    weights = np.linalg.solve(covariance[np.ix_(old, old)], covariance[np.ix_(old, new)]).T
    left = covariance[np.ix_(new, new)] - weights @ covariance[np.ix_(old, new)]
    return mean[new] + weights @ (y - mean)[old], np.diagonal(left)


def held_out(form, frame, w, m, new, **options):
    """A fit without the new units, and the weights for predicting them."""
    old = np.setdiff1d(np.arange(len(frame)), new)
    cut = [row_standardized(item[old][:, old]) for item in (w, m)]
    weights = {"w": [w, m] if form == "SAR2" else w}
    if form in ("MESS2", "SARAR", "SARMA"):
        weights["m"] = m
    return fit(form, FORMULA, frame.iloc[old], *cut, **options), weights


def variance(res):
    return (res.resid**2).sum() / res.df_resid


@pytest.mark.parametrize("name", ["SAR", "SDM", "SEM"])
def test_spatialreg_in_sample(name):
    res = columbus_model(getattr(se, name)).fit()
    for kind, expected in SPATIALREG[name]["sample"].items():
        found = res.predict(kind=TYPES[kind])
        assert_allclose(found[list(map(int, expected))], list(expected.values()), rtol=1e-6)


@pytest.mark.parametrize("name", ["SAR", "SDM", "SEM"])
def test_spatialreg_new_units(name):
    data, new = dataset("columbus"), SPATIALREG["new"]
    with pytest.warns(se.exceptions.SampleWarning):
        res = (
            getattr(se, name)
            .from_formula(CRIME, data.frame, ~data.frame.index.isin(new), w=data.w)
            .fit()
        )
    for kind, expected in SPATIALREG[name]["new"].items():
        found = res.predict(data.frame.loc[new], data.w, TYPES[kind])
        assert_allclose(found[list(map(int, expected))], list(expected.values()), rtol=1e-6)


@pytest.mark.parametrize("form", ["SLX", "SDM", "SEM", "SARAR", "SARMA", "MESS2", "SAR2"])
def test_new_units_against_dense_formulas(form):
    frame, w, m = region()
    new, y = np.array([41, 3, 17, 18, 52]), frame["y"].to_numpy()
    res, weights = held_out(form, frame, w, m, new)

    def law(params, kind):
        mean, covariance = moments(form, params, frame, w, m)
        if kind == "reduced":
            return mean[new, 0], np.diagonal(covariance)[new]
        return conditional(mean[:, 0], covariance, y, new)

    for kind in ("reduced", "blup"):
        found = res.get_prediction(frame.drop(columns="y").iloc[new], kind=kind, **weights)
        mean, spread = law(res.params, kind)
        errors = delta_errors(lambda params, kind=kind: law(params, kind)[0], res)
        assert list(found.row_labels) == list(new)
        assert_allclose(found.predicted_mean, mean, rtol=1e-8)
        assert_allclose(found.se_mean, errors, rtol=1e-5)
        assert_allclose(found.se_obs**2, errors**2 + variance(res) * spread, rtol=1e-5)


@pytest.mark.parametrize("form", ["Linear", "SARAR", "SARMA", "MESS2", "SAR2"])
def test_in_sample_blup_leaves_each_unit_out(form):
    frame, w, m = region(binary=True)
    res = fit(form, FORMULA, frame, w, m)
    mean, covariance = moments(form, res.params, frame, w, m)
    expected = np.array(
        [conditional(mean[:, 0], covariance, frame["y"].to_numpy(), [i]) for i in range(60)]
    )
    found = res.get_prediction(kind="blup")
    assert_allclose(found.predicted_mean, expected[:, 0, 0])
    assert_allclose(found.se_obs**2 - found.se_mean**2, variance(res) * expected[:, 1, 0])


@pytest.mark.parametrize("form", ["SDM", "SDEM", "MESS"])
def test_changed_regressors_in_any_row_order(form):
    frame, w, m = region()
    res = fit(form, FORMULA, frame, w)
    changed = frame.assign(
        p=frame["p"] * np.where(frame.index == 9, 3, 1), g=frame["g"].replace("c", "a")
    )
    design = pd.DataFrame(
        {
            "Intercept": 1.0,
            "x": frame["x"],
            "np.log(p)": np.log(changed["p"]),
            "g[T.b]": 1.0 * (frame["g"] == "b"),
        }
    )
    linear, shuffled = trend(res.params, design, w)[:, 0], changed.sample(frac=1, random_state=0)
    assert_allclose(res.predict(shuffled, kind="trend"), linear[shuffled.index])
    expected = np.linalg.solve(filters(form, res.params, w, m)[0], linear)
    assert_allclose(res.predict(shuffled), expected[shuffled.index])
    assert res.predict(shuffled).index.equals(shuffled.index)


def test_a_restricted_fit_has_the_intervals_of_the_smaller_model():
    restricted = columbus_model(se.SARAR).fit_constrained("rho = 0, HOVAL = 0")
    smaller = columbus_model(se.SAR, "CRIME ~ INC").fit()
    expected = smaller.get_prediction().summary_frame()
    assert_allclose(restricted.get_prediction().summary_frame(), expected, atol=1e-4)


def test_another_network_for_the_same_units():
    frame, w, m = region()
    res = fit("SDM", FORMULA, frame, w)
    assert_allclose(res.predict(w=m), moments("SDM", res.params, frame, m, None)[0][:, 0])


def test_arrays_put_new_units_last():
    frame, w, _ = region()
    x, y = np.c_[np.ones(60), frame["x"]], frame["y"].to_numpy()
    res = se.SAR(y[:55], x[:55], w=row_standardized(w[:55, :55])).fit()
    params = dict(zip(["Intercept", "x", "lambda"], res.params, strict=False))
    mean, covariance = moments("SAR", params, frame, w, None)
    expected = conditional(mean[:, 0], covariance, y, np.arange(55, 60))[0]
    assert_allclose(res.predict(x[55:], w, "blup"), expected)
    assert_allclose(res.predict(x, w, "blup"), np.r_[y[:55], expected])


def test_ids_column_places_new_units():
    frame, w, m = region()
    names, new = np.array([f"u{k}" for k in range(60)]), np.array([7, 2, 30])
    labelled, old = pd.DataFrame(w.toarray(), names, names), frame.drop(new)
    cut = labelled.iloc[old.index, old.index]
    res = fit(
        "SAR",
        FORMULA,
        old.assign(id=names[old.index]).reset_index(),
        cut,
        ids="id",
        normalize="row",
    )
    found = res.predict(
        frame.iloc[new].assign(id=names[new]).reset_index(), labelled.iloc[::-1], "blup"
    )
    mean, covariance = moments("SAR", res.params, frame, w, m)
    assert_allclose(found, conditional(mean[:, 0], covariance, frame["y"].to_numpy(), new)[0])


def test_renumbered_rows_are_not_taken_for_ids():
    frame, w, _ = region()
    old = np.arange(5, 60)
    res = fit("SAR", FORMULA, frame.iloc[old].reset_index(), row_standardized(w[old][:, old]))
    with pytest.raises(AlignmentError, match="other neighbours"):
        res.predict(frame.iloc[:5], w)


def test_rows_on_their_own_where_nothing_spills_over():
    frame, w, _ = region()
    rows = pd.DataFrame({"x": [0.0, 2.0]}, ["low", "high"])
    res = fit("SEM", "y ~ x", frame, w)
    found, design = res.get_prediction(rows), np.array([[1, 0], [1, 2]])
    assert_allclose(found.predicted_mean, design @ res.params.iloc[:2])
    assert_allclose(
        found.se_mean**2, np.diagonal(design @ res.cov_params().to_numpy()[:2, :2] @ design.T)
    )
    for one in (rows.loc["high"], {"x": 2}, {"x": [2]}, rows["x"][1:]):
        assert_allclose(res.predict(one), found.predicted_mean[1:])
    with pytest.raises(UnavailableError, match="w="):
        found.conf_int(obs=True)


@pytest.mark.parametrize(("form", "binary"), [("SAR", False), ("SARAR", True)])
def test_skewed_errors_shift_the_mean(form, binary):
    frame, w, _ = region(300, binary)
    noise = np.random.default_rng(0).lognormal(0, 0.7, 300)
    lag, error = filters(form, {"lambda": 0.1, "rho": 0.1 * binary}, w, w)
    frame = frame.assign(y=np.linalg.solve(lag, frame["x"] + np.linalg.solve(error, noise)))
    res = fit(form, "y ~ x", frame, w, w, dist="sas")
    lag, error = filters(form, res.params, w, w)
    # The reduced form leaves innovations that average zero; the fitted location does not.
    assert abs(np.mean(error @ lag @ (frame["y"] - res.predict()))) < 1e-10
    assert abs(res.resid.mean()) > 0.1
    assert np.all(np.isfinite(res.get_prediction().summary_frame()))


def test_under_any_density_the_prediction_at_the_mean_regressor_is_the_sample_mean():
    frame, w, _ = region()
    res = fit("Linear", "y ~ x", frame, w, dist="laplace")
    found = res.get_prediction(frame[["x"]].mean())
    assert_allclose(found.predicted_mean, frame["y"].mean())
    spread = np.sum((res.resid - res.resid.mean()) ** 2) / res.df_resid
    assert_allclose(found.se_mean**2, spread / len(frame))


def test_under_any_density_the_intervals_allow_for_the_residuals_mean():
    frame, w, m = region(binary=True)
    res = fit("SARAR", "y ~ x", frame, w, m, dist="laplace")
    y = frame["y"].to_numpy()

    def response(params):
        """Of the outcome to the innovations."""
        lag, error = filters("SARAR", params, w, m)
        return np.linalg.inv(error @ lag)

    def mean(params):
        lag, error = filters("SARAR", params, w, m)
        linear = params["Intercept"] + params["x"] * frame["x"].to_numpy()
        shift = np.mean(error @ (lag @ y - linear))
        return np.linalg.solve(lag, linear) + shift * response(params).sum(axis=1)

    spread = np.sum((res.resid - res.resid.mean()) ** 2) / res.df_resid
    colouring = response(res.params)
    of_mean = delta_errors(mean, res) ** 2 + spread / len(y) * colouring.sum(axis=1) ** 2
    found = res.get_prediction()
    assert_allclose(found.predicted_mean, mean(res.params))
    assert_allclose(found.se_mean**2, of_mean, rtol=1e-5)
    assert_allclose(found.se_obs**2, of_mean + spread * (colouring**2).sum(axis=1), rtol=1e-5)


@pytest.mark.parametrize("kind", ["reduced", "trend", "blup"])
@pytest.mark.parametrize("effects", ["entity", "time", "twoway"])
def test_panel_against_dense_formulas(effects, kind):
    frame, w, _ = region(20, periods=3)
    res = fit("PanelSARAR", "y ~ x + z", frame.sample(frac=1, random_state=1), w, effects=effects)
    by_unit, by_year = np.kron(np.eye(20), np.ones((3, 1))), np.kron(np.ones((20, 1)), np.eye(3))
    dummies = np.hstack([by_unit] * (effects != "time") + [by_year] * (effects != "entity"))
    project, y = dummies @ np.linalg.pinv(dummies), frame["y"].to_numpy()

    def law(params):
        """The prediction, and its response to the innovations through the effects."""
        lag, error = (np.kron(item, np.eye(3)) for item in filters("PanelSARAR", params, w))
        linear = trend(params, frame[["x", "z"]], w).ravel()
        spread = np.eye(60) if kind == "trend" else np.linalg.inv(lag)
        mean, response = (
            spread @ (linear + project @ (lag @ y - linear)),
            spread @ project @ np.linalg.inv(error),
        )
        if kind == "blup":
            precision = (error @ lag).T @ (error @ lag)
            pull = precision / np.diagonal(precision)[:, None]
            return y - pull @ (y - mean), pull @ response
        return mean, response

    mean, response = law(res.params)
    found = res.get_prediction(kind=kind).summary_frame().sort_index()
    assert_allclose(found["mean"], mean, atol=1e-10)
    expected = delta_errors(lambda params: law(params)[0], res) ** 2 + variance(res) * (
        response**2
    ).sum(axis=1)
    assert_allclose(found["mean_se"] ** 2, expected, rtol=1e-5)


def test_panel_new_period_and_refusals():
    frame, w, _ = region(20, periods=3)
    res = fit("PanelSAR", "y ~ x", frame, w, durbin=True)
    future = frame[frame["year"] == 2000].assign(year=2010, x=lambda f: f["z"])
    linear = trend(res.params, future[["x"]], w)[:, 0] + res.entity_effects
    assert_allclose(
        res.predict(future[::-1]), np.linalg.solve(filters("SAR", res.params, w)[0], linear)[::-1]
    )
    with pytest.raises(DataError, match=r"2010.*no time effect"):
        fit("PanelSAR", "y ~ x", frame, w, effects="twoway").predict(future)
    with pytest.raises(DataError, match=r"99.*no fixed effect"):
        res.predict(future.replace({"unit": {3: 99}}))
    with pytest.raises(DataError, match="every unit"):
        res.predict(future[1:])
    with pytest.raises(UnsupportedError, match="own units"):
        res.predict(future, w)


def test_past_a_thousand_units():
    form, (frame, w, m) = "SARAR", region(1100)
    new = np.arange(0, 1100, 23)
    res, weights = held_out(form, frame, w, m, new)
    mean, covariance = moments(form, res.params, frame, w, m)
    expected, spread = conditional(mean[:, 0], covariance, frame["y"].to_numpy(), new)
    found = res.get_prediction(frame.iloc[new], kind="blup", **weights)
    assert_allclose(found.predicted_mean, expected, rtol=1e-7)
    assert_allclose(found.se_obs**2 - found.se_mean**2, variance(res) * spread, rtol=1e-6)
    assert_allclose(res.predict(frame.iloc[new], **weights), mean[new, 0], rtol=1e-7)


def test_past_the_dense_limit():
    frame, w, _ = region(9000)
    res = fit("SAR", "y ~ x", frame, w)
    lag, some = (
        sparse.csc_array(sparse.identity(9000) - res.params["lambda"] * w),
        np.arange(0, 9000, 450),
    )
    factor, precision = splu(lag), lag.T @ lag
    mean = factor.solve(res.params["Intercept"] + res.params["x"] * frame["x"].to_numpy())
    y = frame["y"].to_numpy()
    assert_allclose(
        res.predict(kind="blup"), y - precision @ (y - mean) / precision.diagonal(), atol=1e-9
    )
    rows = factor.solve(1.0 * (np.arange(9000)[:, None] == some), "T")
    found = res.get_prediction()
    assert_allclose(
        (found.se_obs**2 - found.se_mean**2)[some], variance(res) * (rows**2).sum(axis=0), rtol=5e-3
    )


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda f: f.drop(columns="p"), DataError, "lack the columns 'p'"),
        (lambda f: f.replace({"g": {"a": "new"}}), DataError, "'new'"),
        (lambda f: f.assign(p=f["p"].mask(f.index == 4, 0)), DataError, r"np.log\(p\).*rows 4"),
        (lambda f: f.assign(g=f["g"].mask(f.index == 4)), DataError, "rows 4"),
        (lambda f: f[:10], AlignmentError, "each of the 60"),
        (lambda f: f[:0], DataError, "no rows"),
        (lambda f: f.set_axis(f.index + 1), AlignmentError, "labelled as in the fit"),
        (lambda f: f.to_numpy(), TypeError, "DataFrame"),
    ],
)
def test_bad_data_are_named(change, error, message):
    frame, w, _ = region()
    with pytest.raises(error, match=message):
        fit("SAR", FORMULA, frame, w).predict(change(frame))


def test_other_refusals():
    frame, w, _ = region()
    res = fit("SAR", FORMULA, frame, w)
    with pytest.raises(UnsupportedError, match="conditions on the observed"):
        res.predict(frame.assign(x=0.0), kind="blup")
    with pytest.raises(WeightsError, match="Scale both"):
        res.predict(w=region(binary=True)[1])
    with pytest.raises(ValueError, match="kind must be"):
        res.predict(kind="BP")
    assert "obs_ci_lower" not in res.get_prediction(kind="trend").summary_frame()


def test_rows_that_were_sorted_and_renumbered_are_flagged():
    data = dataset("columbus")
    frame = data.frame.reset_index(drop=True)
    w = data.w.sparse.toarray()
    res = se.SAR.from_formula(CRIME, frame, w=w).fit()
    by_income = frame.sort_values("INC")
    assert_allclose(res.predict(by_income), res.predict()[by_income.index])
    for rows in (by_income, by_income.assign(INC=by_income["INC"] + 1)):
        with pytest.warns(AlignmentWarning, match="keep the index when you sort"):
            res.predict(rows.reset_index(drop=True))

    # The other regressor shows that these rows are in their places.
    shuffled = frame.assign(INC=by_income["INC"].to_numpy())
    change = res.params["INC"] * (shuffled["INC"] - frame["INC"])
    spread = np.linalg.solve(np.eye(49) - res.params["lambda"] * w, change)
    assert_allclose(res.predict(shuffled) - res.predict(), spread)
