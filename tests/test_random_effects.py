"""Random effects in both forms, their moment estimator, and the tests that go with them."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spreg_eff as se
from spreg_eff.exceptions import IdentificationError, UnsupportedError
from spreg_eff.likelihood import _nuisance
from tests.dense_projected import LINKS, Marginal, W, dummies, stacked, standardized
from tests.support import DATA, cigarette_model
from tests.test_gaps import IS_LOST, LONG, X, Y, build, unbalanced_cigarettes

pytestmark = pytest.mark.filterwarnings(
    "ignore::spreg_eff.exceptions.SampleWarning", "ignore::spreg_eff.exceptions.IslandWarning"
)
REFERENCE = json.loads((DATA / "reference_random_dynamic.json").read_text())
WITH_CONSTANT = np.column_stack([np.ones(100), X])


@pytest.mark.parametrize("case", REFERENCE["random_effects"])
def test_cigarette_demand_agrees_with_the_reference(case):
    name = case.split("_")[0]
    model = cigarette_model(
        se.PanelLinear if name == "linear" else getattr(se, f"Panel{name.upper()}"),
        effects="random_kkp" if "kkp" in case else "random",
    )
    found, expected = model.fit(), REFERENCE["random_effects"][case]
    assert found.param_names == list(expected["params"])
    assert_allclose(found.params, list(expected["params"].values()), rtol=1e-6)
    assert_allclose(found.bse, list(expected["bse_expected"].values()), rtol=1e-6)
    assert_allclose(found.llf, expected["llf"])
    observed = model.fit(cov_type="oim").bse
    assert_allclose(observed, list(expected["bse_observed"].values()), rtol=1e-4)
    if "impacts" in expected:
        table = pd.DataFrame(expected["impacts"]).T
        assert_allclose(found.impacts().to_frame()[table.columns], table, rtol=1e-5)
    test, expected = found.test_hausman(), REFERENCE["hausman"][case]
    assert_allclose([test.statistic, test.pvalue, test.df], list(expected.values()), rtol=1e-5)


def test_the_moment_estimator_agrees_with_splm():
    found, expected = (
        cigarette_model(se.PanelSEM, effects="random_kkp").fit_2sls(),
        REFERENCE["kkp_gm"],
    )
    assert_allclose(found.params, list(expected["params"].values()), rtol=1e-7)
    assert_allclose(found.bse[:3], list(expected["bse"].values()), rtol=1e-7)


def test_instruments_with_random_effects_against_their_formula():
    found = build("PanelSAR", LONG, "raise", effects="random").fit_2sls()
    w = stacked(W)
    regressors = np.column_stack([WITH_CONSTANT, w @ Y])
    instruments = np.hstack([WITH_CONSTANT, w @ X, w @ w @ X])

    def solve(transform):
        span = transform @ instruments
        return np.linalg.lstsq(
            span @ np.linalg.lstsq(span, transform @ regressors, rcond=None)[0],
            transform @ Y,
            rcond=None,
        )[0]

    means = dummies(LONG["unit"]) @ dummies(LONG["unit"]).T / 5
    errors = Y - regressors @ solve(np.eye(100))
    within, between = np.sum((errors - means @ errors) ** 2) / 80, errors @ means @ errors / 20
    expected = solve(np.eye(100) - (1 - np.sqrt(within / between)) * means)
    assert_allclose(found.params, [*expected, within, (between - within) / 5])


@pytest.mark.parametrize("effects", ["pooled", "entity", "random"])
def test_baltagi_song_and_koh_agree_with_splm(effects):
    table = cigarette_model(se.PanelSEM, effects=effects).fit().test_random_effects()
    expected = pd.DataFrame(REFERENCE["bsk"]).T
    assert_allclose(table[["statistic", "pvalue"]], expected, rtol=1e-5)


@pytest.mark.parametrize("case", REFERENCE["nonspatial"])
def test_cross_dependence_agrees_with_plm(case):
    balance, effects = case.split("_")
    frame = unbalanced_cigarettes() if balance == "unbalanced" else None
    found = cigarette_model(se.PanelLinear, frame, effects=effects, missing="drop").fit_ols()
    test, expected = found.test_cross_dependence(), REFERENCE["nonspatial"][case]["cd"]
    assert_allclose([test.statistic, test.pvalue], list(expected.values()), rtol=1e-7)
    assert ("Do not rely" in test.note) == (effects == "twoway")


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("effects", ["random", "random_kkp"])
@pytest.mark.parametrize("missing", ["drop", "unobserved"])
def test_gaps_have_the_exact_likelihood(missing, effects, is_sparse, monkeypatch):
    monkeypatch.setattr(_nuisance.Nuisance, "is_dense", not is_sparse)
    frame = LONG.assign(y=LONG["y"].mask(IS_LOST))
    found = build("PanelSARAR", frame, missing, effects=effects).fit()
    rows = ~IS_LOST if missing == "drop" else np.ones(100, dtype=bool)
    w = standardized(stacked(LINKS)[rows][:, rows])
    z, seen = dummies(LONG["unit"])[rows], ~IS_LOST[rows]
    law = Marginal(Y[rows], WITH_CONSTANT[rows], w, w, seen, z=z, spills_over=effects != "random")
    law.check(found)
    mean, covariance, with_effects = law.whole(found.params.to_numpy())
    weights = np.linalg.solve(covariance[seen][:, seen], (Y[rows] - mean)[seen])
    predicted = with_effects[:, seen] @ weights
    assert_allclose(found.entity_effects, z.T @ predicted / z.sum(axis=0))
    spread = np.linalg.inv(np.eye(len(w)) - found.params["lambda"] * w)
    assert_allclose(found.predict(), mean + spread @ predicted)
    if missing == "unobserved":
        assert_allclose(found.predict(kind="blup"), mean + covariance[:, seen] @ weights)


def test_absorbed_periods_beside_random_effects():
    found = build("PanelSARAR", LONG, "raise", effects="random", absorb="year").fit()
    w = stacked(W)
    Marginal(Y, X, w, w, d=dummies(LONG["year"]), z=dummies(LONG["unit"])).check(found)
    assert found.test_hausman().df == 2
    with pytest.raises(IdentificationError, match="no random effects are left"):
        build("PanelSAR", LONG, "raise", effects="random", absorb="unit")


def test_without_w_it_is_the_mixed_model_of_statsmodels():
    frame = LONG[~IS_LOST]
    found = build("PanelLinear", frame, "drop", effects="random", w=None).fit()
    expected = smf.mixedlm("y ~ x + z", frame, groups="unit").fit(reml=False, gtol=1e-10)
    assert_allclose(found.llf, expected.llf)
    assert_allclose(found.entity_effects, pd.DataFrame(expected.random_effects).iloc[0], atol=1e-4)
    assert found.test_random_effects().index.tolist() == ["lm_entity"]


def test_a_variance_of_zero_gives_the_pooled_fit():
    frame = LONG.assign(y=LONG["y"] - LONG.groupby("unit")["y"].transform("mean"))
    found, pooled = (
        build("PanelSAR", frame, "raise", "y ~ 1", effects=e).fit() for e in ("random", "pooled")
    )
    assert found.params["sigma2_entity"] == 0 and np.isnan(found.bse["sigma2_entity"])
    assert_allclose([found.params[:-1], found.bse[:-1]], [pooled.params, pooled.bse], 1e-5, 1e-8)
    assert found.converged and "end of its range" in found.notes[0]


def test_vast_effects_give_the_fixed_effects_fit():
    levels = 1e4 * np.random.default_rng(0).standard_normal(20)
    frame = LONG.assign(y=LONG["y"] + np.tile(levels, 5))
    found, fixed = (
        build("PanelSEM", frame, "raise", effects=e).fit() for e in ("random", "entity")
    )
    assert_allclose(found.params[fixed.param_names], fixed.params, rtol=1e-4)


def test_hausman_leaves_out_what_fixed_effects_cannot_estimate():
    frame = LONG.assign(age=LONG["year"] - LONG["region"] ** 2)
    formula = "y ~ x + z + region + age + C(year)"
    test = build("PanelSEM", frame, "raise", formula, effects="random").fit().test_hausman()
    assert test.df == 2
    # Without spatial terms it is the score test of the entity means (Mundlak 1978).
    frame[["a", "b"]] = frame.groupby("unit")[["x", "z"]].transform("mean")
    narrow = build("PanelLinear", frame, "raise", formula, effects="random").fit()
    wide = build("PanelLinear", frame, "raise", f"{formula} + a + b", effects="random")
    params = narrow.params.reindex(wide.param_names, fill_value=0.0)
    score = wide.score(params)
    expected = score @ np.linalg.solve(wide.information(params), score)
    assert_allclose(narrow.test_hausman().statistic, expected, rtol=1e-5)


def test_simulated_effects_have_their_variance_and_form():
    params = {"rho": 0.6, "sigma2": 1e-12, "sigma2_entity": 4.0}
    for effects in ("random", "random_kkp"):
        model = se.simulation.template(se.PanelSEM, w=W, periods=2, effects=effects)
        draws = np.array([se.simulation.simulate(model, params, rng=k) for k in range(200)])
        assert_allclose(draws[:, ::2], draws[:, 1::2], atol=1e-4)
        levels = draws[:, ::2] @ (np.eye(20) - 0.6 * W * (effects != "random")).T
        assert_allclose(levels.var(), 4, rtol=0.1)
        assert abs(np.mean(levels * (levels @ W.T))) < 0.15


def test_refusals():
    model = build("PanelSEM", LONG, "raise", effects="random")
    for call, message in (
        (model.fit_2sls, "random_kkp"),
        (model.fit_robust, "does not cover random effects"),
        (lambda: model.fit(cov_type="qml"), "need not share one shape"),
        (lambda: model.fit().lr_test("sigma2_entity = 0"), "test_random_effects"),
        (build("PanelSAR", LONG, "raise").fit().test_hausman, "effects='random'"),
        (build("PanelSAR", LONG[~IS_LOST], "drop", effects="random").fit().test_hausman, "Mundlak"),
    ):
        with pytest.raises(UnsupportedError, match=message):
            call()


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.randoms(use_true_random=False), st.floats(-4, 4), st.sampled_from(["fit", "fit_2sls"]))
def test_order_and_units_do_not_matter(random, power, method):
    frame = LONG.assign(y=10**power * LONG["y"]).iloc[random.sample(range(100), 100)]
    found, expected = (
        getattr(build("PanelSARAR", data, "raise", effects="random_kkp"), method)()
        for data in (frame, LONG)
    )
    units = 10 ** (power * np.array([1, 1, 1, 0, 0, 2, 2]))
    assert_allclose(
        [found.params / units, found.bse / units], [expected.params, expected.bse], 1e-5
    )
