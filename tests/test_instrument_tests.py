"""What a fit by instruments says about them."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spreg_eff as se
from spreg_eff.exceptions import UnsupportedError
from tests.course_data import COURSES, PLACES, course_model, stored
from tests.dense_projected import PANEL, W, dummies, labelled, panel, stacked
from tests.support import CRIME, columbus_model, dataset, dense

FRAME = dataset("columbus").frame
NEAR = dense(dataset("columbus").w)
Y = FRAME["CRIME"].to_numpy()
GIVEN = {"endogenous": "HOVAL", "instruments": ["DISCBD", "PLUMB"]}
SOURCES = FRAME[["INC", "DISCBD", "PLUMB"]].to_numpy()
H = np.column_stack([np.ones(49), SOURCES, NEAR @ SOURCES, NEAR @ NEAR @ SOURCES])
Z = np.column_stack([np.ones(49), FRAME["INC"], FRAME["HOVAL"], NEAR @ Y])


def fit_on(x, y):
    return x @ np.linalg.lstsq(x, y, rcond=None)[0]


def residuals(h, z, y):
    return y - z @ np.linalg.lstsq(fit_on(h, z), y, rcond=None)[0]


@pytest.mark.parametrize("place", PLACES)
def test_anselin_kelejian(place):
    found = course_model(se.SAR, place).fit_2sls().test_spatial().loc["anselin_kelejian"]
    assert_allclose(
        found, stored(COURSES[place]["anselin_kelejian"]["symmetrised_dense_only"]), 1e-6
    )


def test_sargan_and_durbin_follow_their_textbook_forms():
    res = columbus_model().fit_2sls(**GIVEN)
    e = residuals(H, Z, Y)
    assert_allclose(res.test_overidentification().statistic, 49 * sm.OLS(e, H).fit().rsquared)
    assert res.test_overidentification().df == 6
    wider = np.column_stack([H, Z[:, 2]])
    null = residuals(wider, Z, Y)
    expected = (null @ fit_on(wider, null) - e @ fit_on(H, e)) / np.mean(null**2)
    assert_allclose(res.test_endogeneity().statistic, expected)


@pytest.mark.parametrize("cov_type", ["HC0", "cluster"])
def test_the_robust_sargan_is_wooldridges_score_test(cov_type):
    groups = np.arange(49) // 2 if cov_type == "cluster" else np.arange(49)
    keywords = {"groups": groups, "use_correction": False} if cov_type == "cluster" else None
    res = columbus_model().fit_2sls(**GIVEN, cov_type=cov_type, cov_kwds=keywords)
    spare = H[:, -6:] - fit_on(fit_on(H, Z), H[:, -6:])
    sums = dummies(groups).T @ (spare * residuals(H, Z, Y)[:, None])
    ones = np.ones(len(sums))
    assert_allclose(res.test_overidentification().statistic, ones @ fit_on(sums, ones))


def test_fixed_effects_are_dummies_that_cost_observations():
    frame = panel()
    res = se.PanelSAR.from_formula("y ~ x + z", frame, w=labelled(W), **PANEL).fit_2sls()
    w = stacked(W)
    x = frame[["x", "z"]].to_numpy()
    effects = dummies(frame["unit"])
    h = np.hstack([effects, x, w @ x, w @ w @ x])
    e = residuals(h, np.column_stack([effects, x, w @ frame["y"]]), frame["y"].to_numpy())
    assert_allclose(res.test_overidentification().statistic, 80 * e @ fit_on(h, e) / (e @ e))
    absorbed = se.PanelSAR.from_formula(
        "y ~ x + z", frame, w=labelled(W), effects="pooled", absorb="unit", **PANEL
    ).fit_2sls()
    assert_allclose(
        absorbed.test_overidentification().statistic, res.test_overidentification().statistic
    )


def test_one_instrument_does_not_serve_two_terms():
    rng = np.random.default_rng(0)
    x, first, idle, v, a, b = rng.standard_normal((6, 400))
    frame = pd.DataFrame({"x": x, "first": first, "idle": idle})
    frame["d1"] = first + 0.8 * v + 0.4 * a
    frame["d2"] = first - 0.8 * v + 0.4 * b
    frame["y"] = x + frame["d1"] + frame["d2"] + v
    res = se.Linear.from_formula("y ~ x + d1 + d2", frame).fit_2sls(
        endogenous=["d1", "d2"], instruments=["first", "idle"]
    )
    h = np.column_stack([np.ones(400), x, first, idle])
    u = residuals(h, np.column_stack([h[:, :2], frame["d2"]]), frame["d1"].to_numpy())
    rest = np.sum((u - fit_on(h, u)) ** 2)
    expected = (np.sum((u - fit_on(h[:, :2], u)) ** 2) - rest) / (rest / 396)
    assert f"{expected:.1f} for d1" in str(res)
    assert "weak for 'd1', 'd2'" in res.notes[0]
    with pytest.raises(UnsupportedError, match="more instruments"):
        res.test_overidentification()


def test_the_summary_names_them_and_a_file_keeps_the_tests():
    res = columbus_model().fit_2sls(**GIVEN)
    facts = {row[0].data: row[1].data for row in res.summary().tables[0]}
    assert facts["Endogenous"] == "HOVAL, W y"
    assert facts["Instruments"].startswith("DISCBD, PLUMB; W and W^2")
    file = io.BytesIO()
    res.save(file, remove_data=True)
    loaded = se.load(file)
    assert loaded.test_endogeneity() == res.test_endogeneity()
    assert loaded.test_spatial().equals(res.test_spatial())
    with pytest.raises(UnsupportedError, match="fit_2sls"):
        columbus_model().fit().test_endogeneity()


@given(st.permutations(range(49)), st.sampled_from([1e-6, 1e6]))
def test_order_and_units(order, unit):
    scaled = FRAME.assign(**{name: unit * FRAME[name] for name in ("CRIME", "PLUMB")})
    found = []
    for frame in (FRAME, scaled.iloc[list(order)]):
        model = se.SARAR.from_formula(CRIME, frame, w=dataset("columbus").w)
        res = model.fit_2sls(**GIVEN, efficient=True)
        found.append(
            [
                res.test_overidentification().statistic,
                res.test_endogeneity().statistic,
                *res.tvalues,
            ]
        )
    assert_allclose(*found, rtol=1e-6)


def test_a_square_that_is_left_exogenous_is_named():
    model = columbus_model(formula="CRIME ~ INC + HOVAL + I(HOVAL**2)")
    assert "'I(HOVAL ** 2)' is taken as exogenous" in model.fit_2sls(**GIVEN).notes[0]
    both = model.fit_2sls(**GIVEN | {"endogenous": ["HOVAL", "I(HOVAL**2)"]})
    assert "taken as exogenous" not in " ".join(both.notes)
