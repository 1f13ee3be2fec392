"""Rows that are not there, rows that are unobserved, and a W for each period."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

import spreg_eff as se
from spreg_eff.exceptions import (
    AlignmentError,
    DataError,
    IdentificationError,
    SampleWarning,
    ScalingWarning,
    UnsupportedError,
    WeightsError,
)
from spreg_eff.likelihood import _nuisance
from tests.dense_projected import (
    LINKS,
    PANEL,
    AdjustedScore,
    Marginal,
    W,
    cross_section,
    dummies,
    labelled,
    panel,
    stacked,
    standardized,
)
from tests.support import DATA, cigarette_model, cigarettes, dataset
from tests.test_absorb import REFERENCE, agrees

pytestmark = pytest.mark.filterwarnings(
    "ignore::spreg_eff.exceptions.SampleWarning", "ignore::spreg_eff.exceptions.IslandWarning"
)
NONSPATIAL = json.loads((DATA / "reference_random_dynamic.json").read_text())["nonspatial"]
LONG = panel()
IS_LOST = np.arange(100) % 7 == 3
X = LONG[["x", "z"]].to_numpy()
Y = LONG["y"].to_numpy()


def build(name, frame, missing, formula="y ~ x + z", **options):
    options = {"w": labelled(W), "missing": missing} | PANEL | options
    return getattr(se, name).from_formula(formula, frame, **options)


def filters(name, w):
    return {
        "lags": (w,) * ("SAR" in name or "SDM" in name),
        "m": w if name[-2:] == "EM" or "SARAR" in name else None,
    }


def unbalanced_cigarettes():
    frame = cigarettes()[0]
    state, year = pd.factorize(frame["state"], sort=True)[0], frame["year"] - 1963
    return frame[((7 * state + 3 * year) % 11 != 0) & ((state % 5 != 0) | (year >= 4))]


def matches(found, expected):
    assert_allclose(found.params, pd.Series(expected["params"])[found.param_names], rtol=1e-5)
    assert_allclose(found.bse, pd.Series(expected["bse"])[found.param_names], rtol=1e-4)
    if "llf" in expected:
        assert_allclose(found.llf, expected["llf"])


@pytest.mark.parametrize("name", ["columbus", "boston"])
@pytest.mark.parametrize("case", ["SAR outcome", "SEM outcome", "SAR row"])
def test_cross_sections_agree_with_the_reference(name, case):
    data = dataset(name)
    outcome = "CRIME" if name == "columbus" else "CMEDV"
    is_seen = np.arange(len(data.frame)) % 7 != 3
    frame = data.frame.assign(**{outcome: data.frame[outcome].where(is_seen)})
    model = getattr(se, case[:3]).from_formula(
        REFERENCE[name]["formula"],
        frame[is_seen] if "row" in case else frame,
        w=data.w,
        missing="unobserved",
    )
    found = model.fit()
    matches(found, REFERENCE[name][f"{case} unobserved"])
    assert found.resid.index.equals(frame.index[is_seen])
    assert found.nobs == len(model.endog) == is_seen.sum()


@pytest.mark.parametrize("case", [key for key in REFERENCE["cigar"] if "rows" in key])
def test_the_cigarette_panel_agrees_with_the_reference(case):
    missing = "drop" if "dropped" in case else "unobserved"
    model = cigarette_model(
        getattr(se, f"Panel{case[:3]}"), unbalanced_cigarettes(), missing=missing
    )
    found = model.fit()
    matches(found, REFERENCE["cigar"][case])
    assert ("11 rows without neighbours" in " ".join(found.notes)) == (
        case[:3] + missing == "SARdrop"
    )


@pytest.mark.parametrize("effects", ["pooled", "entity", "twoway"])
def test_least_squares_with_gaps_agrees_with_plm(effects):
    expected = NONSPATIAL[f"unbalanced_{effects}"]
    model = cigarette_model(
        se.PanelLinear, unbalanced_cigarettes(), effects=effects, missing="drop"
    )
    for key, cov_type, options in (
        ("bse_nonrobust", None, None),
        ("bse_cluster_entity", "cluster", {"use_correction": False}),
        ("bse_driscoll_kraay_lag2", "driscoll_kraay", {"maxlags": 2}),
    ):
        found = model.fit_ols(cov_type=cov_type, cov_kwds=options)
        assert_allclose(found.bse[:-1], list(expected[key].values()), rtol=1e-7)
    assert_allclose(found.params[:-1], list(expected["params"].values()), rtol=1e-8)
    assert_allclose(found.llf, model.fit().llf)


@pytest.mark.parametrize("name", ["PanelSAR", "PanelSEM", "PanelSARAR", "PanelSDM"])
def test_dropped_rows_solve_the_dense_equations(name):
    found = build(name, LONG[~IS_LOST], "drop", effects="twoway").fit()
    cut = standardized(stacked(LINKS)[~IS_LOST][:, ~IS_LOST])
    x = X[~IS_LOST]
    d = dummies(LONG["unit"], LONG["year"])[~IS_LOST]
    assert cut.any(axis=1).all()
    x = np.hstack([x, cut @ x]) if name == "PanelSDM" else x
    agrees(found, AdjustedScore(Y[~IS_LOST], x, d, **filters(name, cut)))
    if name == "PanelSAR":
        spread = np.linalg.inv(np.eye(len(cut)) - found.params["lambda"] * cut)
        impacts = found.impacts()
        expected = found.params["x"] * np.array([np.trace(spread), spread.sum()]) / len(cut)
        assert_allclose(impacts.to_frame().loc["x", ["direct", "total"]], expected)
        by_entity = pd.Series(np.diagonal(spread)).groupby(LONG["unit"][~IS_LOST].to_numpy()).mean()
        assert_allclose(impacts.by_unit()["x", "direct"], found.params["x"] * by_entity)
        richer = LONG[~IS_LOST].query("year == 2002").assign(x=lambda rows: rows["x"] + 1)
        assert_allclose(found.predict(richer) - found.predict()[richer.index], expected[1])


def test_a_pooled_panel_with_gaps_is_a_cross_section():
    cut = standardized(stacked(LINKS)[~IS_LOST][:, ~IS_LOST])
    found = build("PanelSAR", LONG[~IS_LOST], "drop", effects="pooled", dist="t").fit()
    expected = se.SAR.from_formula("y ~ x + z", LONG[~IS_LOST], w=cut, dist="t").fit()
    assert_allclose([found.params, found.bse], [expected.params, expected.bse], rtol=1e-5)
    assert_allclose(found.predict(kind="blup"), expected.predict(kind="blup"), rtol=1e-5)
    tests = (item.test_heteroskedasticity().statistic for item in (found, expected))
    assert_allclose(*tests, rtol=1e-4)


@pytest.mark.parametrize("effects", ["entity", "pooled", "random"])
@pytest.mark.parametrize("method", ["fit", "fit_2sls", "fit_robust"])
def test_rows_that_lose_their_neighbours_leave_the_origin_harmless(effects, method):
    if effects == "random" and method != "fit":
        return
    frame = LONG.drop([14, 18, 54, 58])  # all the neighbours of the last unit, twice
    fits = [
        getattr(
            build("PanelSAR", frame.assign(y=frame["y"] + c), "drop", effects=effects), method
        )()
        for c in (0, 100)
    ]
    assert_allclose(fits[0].params["lambda"], fits[1].params["lambda"], rtol=1e-5)
    assert "indicator of the 2 rows without neighbours" in " ".join(fits[0].notes)


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("effects", ["pooled", "entity", "twoway"])
@pytest.mark.parametrize("name", ["PanelSAR", "PanelSEM", "PanelSARAR"])
def test_unobserved_outcomes_have_the_exact_likelihood(name, effects, is_sparse, monkeypatch):
    monkeypatch.setattr(_nuisance.Nuisance, "is_dense", not is_sparse)
    is_lost = IS_LOST | (LONG["unit"] == "u06")
    frame = LONG.assign(y=LONG["y"].mask(is_lost))
    found = build(name, frame, "unobserved", effects=effects).fit()
    factors = {"pooled": [], "entity": ["unit"], "twoway": ["unit", "year"]}[effects]
    spatial = filters(name, stacked(W))
    Marginal(
        Y,
        X if factors else np.column_stack([np.ones(100), X]),
        *(spatial["lags"] or [None]),
        spatial["m"],
        seen=~is_lost,
        d=dummies(*(LONG[factor] for factor in factors)) if factors else None,
    ).check(found)
    # No outcome shows that unit's level.
    is_open = (LONG["unit"] == "u06") & bool(factors)
    for kind in ("reduced", "blup"):
        assert found.predict(kind=kind).isna().equals(is_open)
    if factors:
        unknown = found.entity_effects.isna().to_numpy()
        assert_allclose(unknown, np.eye(20)[6] + LINKS[6] * (name != "PanelSEM"))


@pytest.mark.parametrize("weights", [None, "size"])
def test_predictions_fill_the_outcomes_in(weights):
    frame = LONG.assign(y=LONG["y"].mask(IS_LOST))
    found = build("PanelSARAR", frame, "unobserved", effects="pooled", var_weights=weights).fit()
    x = np.column_stack([np.ones(100), X])
    law = Marginal(
        Y, x, stacked(W), stacked(W), ~IS_LOST, weights=weights and LONG[weights].to_numpy()
    )
    law.check(found)
    mean, covariance, _ = law.whole(found.params.to_numpy())
    lean = np.linalg.solve(covariance[~IS_LOST][:, ~IS_LOST], covariance[~IS_LOST]).T
    assert_allclose(found.predict(), mean)
    for exog in (None, frame):
        filled = found.get_prediction(exog, kind="blup")
        assert_allclose(filled.predicted_mean, mean + lean @ (Y - mean)[~IS_LOST])
    left = np.diagonal(covariance - lean @ covariance[~IS_LOST]) * found.nobs / found.df_resid
    assert_allclose(filled.se_obs**2 - filled.se_mean**2, left, atol=1e-9)


def test_filled_outcomes_allow_for_the_estimated_effects():
    frame = LONG.assign(y=LONG["y"].mask(IS_LOST))
    free = build("PanelSAR", frame, "unobserved", "y ~ 0")
    found = free.fit_constrained("lambda = 0.4, sigma2 = 2").get_prediction(kind="blup")
    s = np.eye(100) - 0.4 * stacked(W)
    k = np.hstack([s[:, IS_LOST], dummies(LONG["unit"])])
    count = IS_LOST.sum()
    expected = -np.linalg.lstsq(k, s @ np.where(IS_LOST, 0, Y), rcond=None)[0][:count]
    assert_allclose(found.predicted_mean[IS_LOST], expected)
    assert_allclose(found.se_obs[IS_LOST] ** 2, 2 * np.diagonal(np.linalg.inv(k.T @ k))[:count])


@pytest.mark.parametrize("name", ["PanelSAR", "PanelSDM", "PanelSDEM", "PanelSARAR"])
def test_whole_rows_beside_outcomes_solve_the_dense_equations(name):
    lacks_y = np.isin(np.arange(100), [8, 41, 77])
    frame = LONG.assign(y=LONG["y"].mask(lacks_y), x=LONG["x"].mask(IS_LOST & (LONG.index < 50)))
    found = build(name, frame[~IS_LOST | (LONG.index < 50)], "unobserved").fit()
    w = stacked(W)
    x = X * ~IS_LOST[:, None]
    oracle = AdjustedScore(
        Y * ~(IS_LOST | lacks_y),
        np.hstack([x, w @ x]) if "SD" in name else x,
        np.hstack([dummies(LONG["unit"]), np.eye(100)[:, IS_LOST], w[:, IS_LOST]]),
        gaps=lacks_y,
        **filters(name, w),
    )
    agrees(found, oracle)
    filled = found.predict(kind="blup")
    assert filled.index.equals(LONG.index[~IS_LOST]) and np.isfinite(filled).all()
    assert_allclose(filled[~lacks_y[~IS_LOST]], Y[~IS_LOST & ~lacks_y])
    # Given every unit's regressors, the prediction needs no stand-ins.
    if name == "PanelSAR":
        trend = X @ found.params[:2] + found.entity_effects[LONG["unit"]].to_numpy()
        spread = np.linalg.inv(np.eye(100) - found.params["lambda"] * w)
        assert_allclose(found.predict(LONG), spread @ trend)
        assert_allclose(found.predict(kind="trend"), trend[~IS_LOST])
        assert_allclose(
            found.impacts().to_frame().loc["x", "direct"],
            found.params["x"] * np.trace(spread) / 100,
        )


def test_a_group_without_outcomes_still_moves_its_neighbours():
    frame, w = cross_section()
    is_lost = frame["group"] == 2

    def fit(shift):
        spread = np.linalg.solve(np.eye(100) - 0.4 * w, shift * is_lost)
        data = frame.assign(y=(frame["y"] + spread).mask(is_lost))
        options = {"w": labelled(w), "absorb": "group", "missing": "unobserved"}
        return se.SAR.from_formula("y ~ x + z", data, **options).fit_constrained("lambda = 0.4")

    assert_allclose(fit(0).params, fit(50).params)
    with pytest.raises(IdentificationError, match="Only rows with an outcome"):
        data = frame.assign(y=frame["y"].mask(is_lost))
        se.SAR.from_formula("y ~ x + C(group)", data, w=labelled(w), missing="unobserved")


@pytest.mark.parametrize("name", ["SMA", "MESS"])
def test_other_filters_with_unobserved_outcomes(name):
    frame, w = cross_section()
    frame = frame.assign(y=frame["y"].mask(IS_LOST))
    found = (
        getattr(se, name)
        .from_formula("y ~ 0 + x", frame, w=labelled(w), missing="unobserved")
        .fit()
    )

    class Law(Marginal):
        def whole(self, params):
            spread = np.eye(100) + params[1] * w if name == "SMA" else linalg.expm(-params[1] * w)
            mean = self.x @ params[:1]
            return mean if name == "SMA" else spread @ mean, params[2] * spread @ spread.T, None

    Law(Y, X[:, :1], seen=~IS_LOST).check(found)


def changing_weights():
    rng = np.random.default_rng(4)
    extra = (np.triu(rng.random((20, 20)) < 0.05, 1) for _ in range(5))
    return [standardized(np.maximum(LINKS, more + more.T)) for more in extra]


@pytest.mark.parametrize("name", ["PanelSAR", "PanelSEM"])
def test_a_w_for_each_period(name):
    matrices = changing_weights()
    given = {
        2000 + t: labelled(w).iloc[::-1, ::-1] if t % 2 else labelled(w)
        for t, w in enumerate(matrices)
    }
    found = build(name, LONG.sample(frac=1, random_state=0), "raise", w=given).fit()
    whole = linalg.block_diag(*matrices)
    agrees(found, AdjustedScore(Y, X, dummies(LONG["unit"]), **filters(name, whole)))
    unseen = build(name, LONG[~IS_LOST], "unobserved", w=given).fit()
    d = dummies(LONG["unit"])
    if name == "PanelSAR":
        d = np.hstack([d, whole[:, IS_LOST]])
    d = np.hstack([d, np.eye(100)[:, IS_LOST]])
    agrees(unseen, AdjustedScore(Y * ~IS_LOST, X * ~IS_LOST[:, None], d, **filters(name, whole)))


def test_each_periods_w_may_have_its_own_units():
    frame = LONG[~IS_LOST]
    given = {}
    for year, rows in frame.groupby("year"):
        kept = rows.index % 20
        given[str(year)] = labelled(standardized(LINKS[kept][:, kept]), kept)
    found, expected = (
        build("PanelSDM", frame, "raise", w=given).fit(),
        build("PanelSDM", frame, "drop").fit(),
    )
    assert_allclose([found.params, found.bse], [expected.params, expected.bse], rtol=1e-6)
    same = build("PanelSAR", LONG, "raise", w={year: labelled(W) for year in range(2000, 2009)})
    assert same.fit().llf == build("PanelSAR", LONG, "raise").fit().llf


def test_faults_in_a_dict_of_weights():
    given = dict(zip(range(2000, 2005), map(labelled, changing_weights()), strict=True))
    with pytest.raises(WeightsError, match="none for 2004"):
        build("PanelSAR", LONG, "raise", w=dict(list(given.items())[:4]))
    with pytest.raises(AlignmentError, match=r"In the period 2000.*Only in W: 'u03'"):
        build("PanelSAR", LONG[~IS_LOST], "raise", w=given)
    with pytest.warns(ScalingWarning, match="in some periods"):
        build("PanelSAR", LONG, "raise", w=given | {2001: labelled(LINKS)})


def test_the_errors_explain_the_choice_and_the_notes_the_assumption():
    both = r"missing='drop' if .* does not exist.*missing='unobserved' if it exists"
    with pytest.raises(DataError, match=both):
        build("PanelSAR", LONG[~IS_LOST], "raise")
    with pytest.raises(DataError, match=both):
        build("PanelSAR", LONG.assign(y=LONG["y"].mask(IS_LOST)), "raise")
    with pytest.raises(AlignmentError, match=both):
        build("PanelSAR", LONG.query("unit != 'u03'"), "raise")
    with pytest.warns(SampleWarning, match=r"not to exist.*missing='unobserved'"):
        build("PanelSAR", LONG[~IS_LOST], "drop")
    unseen = build("PanelSAR", LONG[~IS_LOST], "unobserved")
    assert "does not depend on the errors" in unseen.fit().notes[0]
    for method in (unseen.fit_2sls, unseen.fit_robust):
        with pytest.raises(UnsupportedError, match="does not cover unobserved rows"):
            method()
    with pytest.raises(UnsupportedError, match="needs the weight"):
        build("PanelSAR", LONG[~IS_LOST], "unobserved", var_weights="size")


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.randoms(use_true_random=False), st.sampled_from(["drop", "unobserved"]))
def test_order_and_the_form_of_the_gaps_do_not_matter(random, missing):
    expected = build("PanelSDM", LONG[~IS_LOST], missing).fit()
    order = random.sample(range(20), 20)
    frame = LONG.assign(x=LONG["x"].mask(IS_LOST)).iloc[random.sample(range(100), 100)]
    found = build("PanelSDM", frame, missing, w=labelled(W).iloc[order, order]).fit()
    assert_allclose([found.params, found.bse], [expected.params, expected.bse], rtol=1e-4)
    assert_allclose(found.predict().sort_index(), expected.predict(), rtol=1e-5)
    assert_allclose(found.entity_effects.sort_index(), expected.entity_effects, rtol=1e-5)


def test_arrays_and_clones_keep_their_gaps():
    frame, w = cross_section()
    y = np.where(IS_LOST, np.nan, Y)
    model = se.SAR(y, X, w=w, missing="unobserved")
    expected = se.SAR.from_formula("y ~ 0 + x + z", frame.assign(y=y), w=w, missing="unobserved")
    assert_allclose(model.fit().params, expected.fit().params)
    drawn = se.simulation.simulate(model.fit(), rng=0)
    y[~IS_LOST] = drawn
    assert_allclose(
        model.clone(drawn).fit().params, se.SAR(y, X, w=w, missing="unobserved").fit().params
    )


def test_entities_without_neighbours_to_ask_predict_other_periods():
    found = build("PanelLinear", LONG[~IS_LOST], "drop", w=None).fit()
    expected = X @ found.params[:2] + found.entity_effects[LONG["unit"]].to_numpy()
    assert_allclose(found.predict(LONG.assign(year=LONG["year"] + 3)), expected)
    with pytest.raises(DataError, match="own rows only"):
        build("PanelSAR", LONG[~IS_LOST], "drop").fit().predict(LONG)


@pytest.mark.parametrize("kind", ["reduced", "blup"])
def test_a_row_without_regressors_passes_its_durbin_term_on_once(kind):
    frame, w = cross_section()
    noise = 0.01 * np.random.default_rng(0).standard_normal(100)
    frame["x"] += 10
    frame["y"] = np.linalg.solve(np.eye(100) - 0.5 * w, frame["x"] + 2 * w @ frame["x"] + noise)
    seen = frame.assign(y=frame["y"].mask(frame.index == "u04")).drop(["u03", "u27", "u44"])
    res = se.SDM.from_formula("y ~ x", seen, w=labelled(w), missing="unobserved").fit()
    assert_allclose(res.predict(kind=kind), frame.loc[seen.index, "y"], atol=0.1)
    moved = seen.assign(x=seen["x"] + (seen.index == "u02"))
    lam, slope, lagged = res.params[["lambda", "x", "W_x"]]
    effect = np.linalg.solve(np.eye(100) - lam * w, slope * np.eye(100)[2] + lagged * w[:, 2])
    assert_allclose(res.predict(moved) - res.predict(), np.delete(effect, [3, 27, 44]), atol=1e-7)


@pytest.mark.parametrize("model", [se.PanelSLX, se.PanelSDEM])
def test_stranded_rows_leave_a_durbin_slope_free_of_the_origin(model):
    frame = panel()
    frame = frame[~(frame["unit"].isin(["u03", "u09"]) & (frame["year"] == 2001))]
    slopes = []
    for shift in (0, 100):
        with pytest.warns(se.exceptions.SpatialWarning):
            built = model.from_formula(
                "y ~ x + z",
                frame.assign(x=frame["x"] + shift),
                w=labelled(W),
                missing="drop",
                **PANEL,
            )
        slopes.append(built.fit().params["W_x"])
    assert_allclose(*slopes, rtol=1e-5)


def test_periods_matched_by_position_must_keep_one_order():
    given = {2000 + t: W ** (1 + t / 4) for t in range(5)}
    frame = panel().iloc[np.r_[:20, 99:19:-1]]
    with pytest.raises(AlignmentError, match="another order"):
        se.PanelSAR.from_formula("y ~ x", frame, w=given, align="position", **PANEL)
