"""Columns that a factor's coding makes redundant, against dense algebra on the full design."""

import io
import pickle
import re

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import spreg_eff as se
from spreg_eff.exceptions import (
    AlignmentError,
    DataError,
    IdentificationError,
    UnsupportedError,
)

UNITS = 36
YEARS = range(2000, 2005)
EVENT = "treat:C(year, Treatment(2002))"


def by_row(links):
    return links / links.sum(axis=1, keepdims=True)


def make_links():
    links = np.random.default_rng(0).random((UNITS, UNITS)) < 0.08
    links |= np.roll(np.eye(UNITS, dtype=bool), 1, axis=1)
    return (links | links.T) * (1 - np.eye(UNITS))


def make_panel():
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product([YEARS, range(UNITS)], names=["year", "id"])
    frame = index.to_frame(index=False)
    frame["x"] = rng.normal(size=len(frame))
    shocks = (frame["x"].to_numpy() + rng.normal(size=len(frame))).reshape(-1, UNITS)
    frame["y"] = np.linalg.solve(np.eye(UNITS) - 0.4 * W, shocks.T).T.ravel()
    unit = frame["id"]
    return frame.assign(
        treat=unit % 2,
        region=np.array(["N", "S", "E"])[unit % 3],
        state=unit // 12,
        county=unit // 6,
        # Of the six cells of a and b, ("p", "u") is empty in b and ("r", "v") in c.
        a=np.array(["p", "q", "r"])[unit % 3],
        b=np.where((unit % 3 == 0) | (unit % 2 == 0), "v", "u"),
        c=np.where((unit % 3 == 2) | (unit % 2 == 0), "u", "v"),
    )


LINKS = make_links()
W = by_row(LINKS)
BLOCKS = by_row(linalg.block_diag(*[LINKS[:6, :6]] * 6))
PANEL = make_panel()
CROSS = PANEL[:UNITS]


def build(terms, effects=None, frame=None, w=W, kind=se.SAR, **options):
    formula = f"y ~ x + {terms}"
    if effects is None:
        return kind.from_formula(formula, CROSS if frame is None else frame, w=w, **options)
    frame = PANEL if frame is None else frame
    keys = {"entity": "id", "time": "year", "effects": effects}
    return se.PanelSAR.from_formula(formula, frame, w=w, **keys, **options)


def fixed_effects(effects):
    if effects is None:
        return np.zeros((UNITS, 0))
    keys = {"entity": ["id"], "time": ["year"], "twoway": ["id", "year"]}[effects]
    return np.hstack([pd.get_dummies(PANEL[key], dtype=float) for key in keys])


def lag(w, values):
    return np.kron(np.eye(len(values) // UNITS), w) @ values


def dense_fit(x, effects):
    """Lee and Yu's (2010) concentrated likelihood, with dummies for the effects."""
    y = (CROSS if effects is None else PANEL)["y"].to_numpy()
    design = np.column_stack([x, fixed_effects(effects)])
    both = np.column_stack([y, lag(W, y)])
    coefficients = np.linalg.lstsq(design, both, rcond=1e-11)[0]
    residuals = both - design @ coefficients
    has_time = effects in ("time", "twoway")

    def cost(lam):
        log_det = np.linalg.slogdet(np.eye(UNITS) - lam * W)[1] - has_time * np.log(1 - lam)
        return (UNITS - has_time) / 2 * np.log(np.sum((residuals @ [1, -lam]) ** 2)) - log_det

    lam = optimize.minimize_scalar(cost, bounds=(-0.99, 0.99), options={"xatol": 1e-10}).x
    return lam, coefficients[: x.shape[1]] @ [1, -lam]


def omitted(model, terms, frame=PANEL):
    names = patsy.dmatrix(f"x + {terms}", frame).design_info.column_names
    return [name for name in names if name not in [*model.param_names, "Intercept"]]


def text_of(report):
    return " ".join(str(report.summary()).split())


def reloaded(res):
    file = io.BytesIO()
    res.save(file)
    return se.load(file)


@pytest.mark.parametrize(
    ("terms", "effects"),
    [
        ("treat * C(year)", "entity"),
        ("treat * C(year) - treat", "entity"),
        (EVENT, "twoway"),
        ("C(treat):C(year)", "twoway"),
        ("C(region):C(year)", "entity"),
        ("C(region) * C(year) - C(region)", "entity"),
        ("C(region):year", "twoway"),
        ("C(id):year", "twoway"),
        ("C(year) - 1", "entity"),
        ("C(id)", "entity"),
        ("C(year)", "time"),
        ("C(id) * C(year, Sum) - C(id):C(year, Sum)", "twoway"),
        ("C(state) + C(county)", None),
        ("a * b", None),
        ("a * c", None),
    ],
)
def test_the_fit_is_that_of_the_full_design(terms, effects):
    frame = CROSS if effects is None else PANEL
    full = patsy.dmatrix(f"x + {terms}", frame, return_type="dataframe")
    lam, beta = dense_fit(full.to_numpy(), effects)
    res = build(terms, effects).fit()
    assert_allclose(res.params[["lambda", "x"]], [lam, beta[list(full).index("x")]], atol=1e-6)
    assert omitted(res.model, terms, frame)[0] in text_of(res)


def test_an_event_study_is_measured_against_the_chosen_year():
    events = np.column_stack([PANEL["treat"] * (PANEL["year"] == t) for t in YEARS if t != 2002])
    beta = dense_fit(np.column_stack([PANEL["x"], events]), "twoway")[1]
    res = build(EVENT, "twoway").fit()
    assert_allclose(res.params[:5], beta, atol=1e-6)
    by_hand = build("events", "twoway", eval_env=patsy.EvalEnvironment([{"events": events}])).fit()
    assert_allclose(res.impacts().to_frame(), by_hand.impacts().to_frame(), rtol=1e-6)
    assert_allclose(res.wald_test_terms().table, by_hand.wald_test_terms().table, rtol=1e-6)
    assert_allclose(res.test_spatial(), by_hand.test_spatial(), rtol=1e-6)
    assert_allclose(res.model.fit_2sls().bse, by_hand.model.fit_2sls().bse)


@pytest.mark.parametrize(
    ("terms", "effects", "endings"),
    [
        (EVENT, "twoway", ["[2002]"]),
        (f"C(id) + {EVENT}", "time", ["[2002]"]),
        ("treat:C(year, Treatment(reference=2004))", "entity", ["[2004]"]),
        ("treat:C(year)", "entity", ["[2000]"]),
        ("treat:C(year, levels=[2003, 2000, 2001, 2002, 2004])", "entity", ["[2003]"]),
        ("treat:backwards", "entity", ["[2004]"]),
        ("treat:C(year, Sum)", "entity", ["[mean]"]),
        ("treat:C(year, Poly)", "entity", [".Constant"]),
        ("treat:late", "entity", ["[False]"]),
        ("region:year", "twoway", ["[E]:year"]),
        ("treat * C(year, Treatment(2002))", "entity", ["treat"]),
        ("C(id) + treat * C(year)", "time", ["2001]", "2002]", "2003]", "2004]", "treat"]),
        ("0 + late:C(region, Treatment('S'))", "twoway", ["[E]", "[N]", "[S]", "[S]"]),
        ("C(state) + C(county, Treatment(3))", "time", ["[T.0]", "[T.4]"]),
    ],
)
def test_the_reference_level_goes(terms, effects, endings):
    backwards = pd.Categorical(PANEL["year"], YEARS[::-1], ordered=True)
    frame = PANEL.assign(backwards=backwards, late=PANEL["year"] > 2002)
    names = omitted(build(terms, effects, frame), terms, frame)
    assert len(names) == len(endings)
    assert all(name.endswith(ending) for name, ending in zip(names, endings, strict=True))


@settings(max_examples=5, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), power=st.integers(-9, 9))
def test_the_choice_ignores_row_order_and_units(seed, power):
    terms = f"{EVENT} + region:trend"
    frame = PANEL.assign(trend=PANEL["year"])
    changed = frame.assign(treat=frame["treat"] * 10.0**power, trend=frame["year"] / 10.0**power)
    model = build(terms, "twoway", changed.sample(frac=1, random_state=seed), durbin=True)
    assert model.param_names == build(terms, "twoway", frame, durbin=True).param_names


@pytest.mark.parametrize(
    ("terms", "effects", "culprit"),
    [
        ("treat", "entity", "treat"),
        ("treat + C(year)", "twoway", "treat"),
        ("treat * I(1.0 * (year > 2002)) + C(id)", "entity", "treat"),
        ("year + C(year)", "entity", "year"),
        ("C(year) + year", "entity", "year"),
        ("state + C(state) + C(county)", None, "state"),
        ("I(2 * x) + x:C(state)", None, "I(2 * x)"),
        ("(x + I(2 * x)) * C(state)", None, "I(2 * x)"),
    ],
)
def test_a_redundant_number_is_refused_with_a_remedy_that_works(terms, effects, culprit):
    with pytest.raises(IdentificationError, match=re.escape(f"Remove {culprit!r}")) as caught:
        build(terms, effects)
    build(terms + re.search("ending it with '(.*?)'", str(caught.value))[1], effects)


def test_a_variable_with_a_huge_mean_is_not_taken_for_redundant():
    with pytest.raises(IdentificationError, match="centre"):
        build("I(1e8 + x**2) * C(state)")


def test_arrays_are_refused():
    exog = patsy.dmatrix("C(state) + C(county)", CROSS, return_type="dataframe")
    with pytest.raises(IdentificationError, match=r"collinear.*from exog"):
        se.SAR(CROSS["y"], exog, w=W)


def test_a_redundant_lag_of_a_number_is_refused_with_the_list_that_works():
    with pytest.raises(IdentificationError, match=r"'W_year'.*durbin=\['x'\]"):
        build("year", "entity", durbin=True)
    assert "W_x" in build("year", "entity", durbin=["x"]).param_names


@pytest.mark.parametrize(
    ("terms", "effects", "w", "durbin"),
    [
        ("C(year)", "entity", W, True),
        ("C(year)", "entity", LINKS, True),
        ("year * C(region)", "entity", W, True),
        (EVENT, "twoway", W, True),
        ("C(county)", None, BLOCKS, True),
        ("0 + C(state)", None, W, True),
        ("a * b", None, LINKS, True),
        ("a * b", None, W, ["a:b"]),
        ("C(state) + C(county)", None, W, ["C(county)"]),
        ("C(state) + C(county, Treatment(3))", None, LINKS, ["C(state)"]),
        ("C(county) + C(state)", None, LINKS, ["C(state)"]),
        ("C(id) + treat * C(year)", "time", W, ["treat"]),
    ],
)
def test_durbin_terms_span_what_the_full_design_does(terms, effects, w, durbin):
    frame = CROSS if effects is None else PANEL
    full = patsy.dmatrix(f"x + {terms}", frame)
    spans = full.design_info.term_name_slices
    chosen = [term for term in spans if term != "Intercept"] if durbin is True else durbin
    columns = [full, *(lag(w, full[:, spans[term]]) for term in chosen)]
    dummies = fixed_effects(effects)
    expected = linalg.orth(np.column_stack([*columns, dummies]), 1e-11)
    exog = build(terms, effects, w=w, kind=se.Linear, durbin=durbin).exog
    found = linalg.orth(np.column_stack([exog, dummies]), 1e-11)
    assert_allclose(found @ found.T, expected @ expected.T, atol=1e-7)
    assert exog.shape[1] == expected.shape[1] - (np.linalg.matrix_rank(dummies) if effects else 0)


def test_lagged_year_dummies_leave_the_fit_and_the_common_factor_test_as_they_were():
    res = build("C(year)", "entity", durbin=True).fit()
    assert_allclose(res.params, build("C(year)", "entity", durbin=["x"]).fit().params)
    assert "'W_C(year)[T.2004]'" in text_of(res)
    keys = {"w": W, "entity": "id", "time": "year"}
    ratio = 2 * (res.llf - se.PanelSEM.from_formula("y ~ x + C(year)", PANEL, **keys).fit().llf)
    assert_allclose(res.test_spatial().loc["common_factor"], [ratio, 1, stats.chi2.sf(ratio, 1)])
    # Nothing tells a year's effect on a unit itself from its effect through the neighbours.
    for by in ("column", "variable"):
        assert list(reloaded(res).impacts(by).to_frame().index) == ["x"]


def test_an_omitted_column_cannot_be_tested_or_instrumented():
    model = build("treat * C(year)", "entity")
    for test in (model.fit().t_test, model.fit().lr_test):
        with pytest.raises(ValueError, match="treat = 0"):
            test("treat = 0")
    with pytest.raises(DataError, match="omitted as redundant"):
        model.fit_2sls(endogenous="treat")


@pytest.mark.filterwarnings("ignore::spreg_eff.exceptions.BoundaryWarning")  # weak instruments
def test_an_endogenous_term_that_lost_a_column():
    rng = np.random.default_rng(2)
    events = np.column_stack([PANEL["treat"] * (PANEL["year"] == t) for t in YEARS if t != 2002])
    z = events + 0.1 * rng.normal(size=events.shape)
    by_hand = build("e", "twoway", eval_env=patsy.EvalEnvironment([{"e": events}]), durbin=["e"])
    res = build(EVENT, "twoway", durbin=[EVENT]).fit_2sls(endogenous=EVENT, instruments=z)
    assert_allclose(res.params, by_hand.fit_2sls(endogenous="e", instruments=z).params)


def test_only_identified_impacts_are_reported():
    res = build("C(state) + C(county)").fit()
    counties = build("C(county)").fit().impacts("variable").to_frame()
    for fit in (res, reloaded(res)):
        assert list(fit.impacts().to_frame().index) == ["x"]
        assert "'C(state)', 'C(county)' left out" in text_of(fit.impacts())
        # County 1 alone shares a state with county 0.
        impacts = fit.impacts("variable")
        assert_allclose(impacts.to_frame(), counties.loc[["x", "county[1 vs 0]"]], rtol=1e-5)
        assert "'state[1 vs 0]'" in text_of(impacts)


@pytest.mark.parametrize(
    ("terms", "effects", "rows"),
    [
        ("treat * C(year)", "entity", [f"year[{t} vs 2000]" for t in YEARS[1:]]),
        (EVENT, "entity", [f"year[{t} vs 2002]" for t in YEARS if t != 2002]),
        ("treat * C(year)", "twoway", []),
        ("a * c", None, ["a[q vs p]"]),
        ("a * b", None, []),
    ],
)
def test_impacts_by_variable_need_every_cell_that_they_average(terms, effects, rows):
    assert set(build(terms, effects).fit().impacts("variable").to_frame().index) == {"x", *rows}


def test_an_impact_by_variable_is_the_change_in_the_predictions():
    frame = CROSS.assign(z=np.arange(UNITS) % 5)
    for terms in ("0 + region", "z * region", "I((region == 'S') * z) + region"):
        res = build(terms, frame=frame, durbin=True).fit()
        change = res.predict(frame.assign(region="S")) - res.predict(frame.assign(region="E"))
        total = res.impacts("variable").to_frame().loc["region[S vs E]", "total"]
        assert_allclose(total, change.mean())


def test_rows_in_an_empty_cell_are_not_predicted():
    frame = CROSS.assign(cell=CROSS["a"] + CROSS["b"])
    rows = frame.assign(x=1.0)[:6]
    res = build("a * b", kind=se.Linear).fit()
    expected = build("cell", frame=frame, kind=se.Linear).fit().get_prediction(rows)
    for fit in (res, reloaded(res), pickle.loads(pickle.dumps(res))):
        assert_allclose(fit.get_prediction(rows).summary_frame(), expected.summary_frame())
        with pytest.raises(IdentificationError, match="the rows 0, 3:"):
            fit.predict(rows.assign(b="u"))
    with pytest.raises(IdentificationError, match="the rows 2, 5:"):
        build("a * c", kind=se.Linear).fit().get_prediction(rows.assign(c="v"))


def test_a_panel_predicts_only_with_each_units_own_absorbed_values():
    res = build("treat * C(year)", "entity", durbin=True).fit()
    last = PANEL[PANEL["year"] == 2004]
    other = build("treat:C(year, Treatment(2002)) + C(year)", "entity", durbin=True).fit()
    assert_allclose(res.predict(last.assign(x=0.0)), other.predict(last.assign(x=0.0)), atol=1e-6)
    for fit in (res, other):
        with pytest.raises(IdentificationError, match="cannot predict"):
            fit.predict(last.assign(treat=1))


def test_a_forecast_extends_trends_beside_absorbed_dummies():
    future = CROSS.assign(year=2010)
    expected = build("region:year", "entity").fit().predict(future)
    assert_allclose(build("region * year", "entity").fit().predict(future), expected, atol=1e-6)


def test_an_omitted_lag_must_stay_redundant_under_new_weights():
    res = build("C(county)", w=BLOCKS, kind=se.Linear, durbin=["C(county)"]).fit()
    assert_allclose(res.predict(w=BLOCKS), res.predict())
    with pytest.raises(IdentificationError, match="W_C"):
        res.predict(w=W)
    with pytest.raises(IdentificationError, match="W_C"):
        reloaded(res).predict(CROSS, w=W)
    with pytest.raises(UnsupportedError, match="Pass the data as exog"):
        reloaded(res).predict(w=W)
    with pytest.raises(AlignmentError, match="depends on the neighbours"):
        res.predict(CROSS[:3])


def test_a_clone_keeps_the_omission():
    model = build(EVENT, "twoway")
    res = model.clone(2 * PANEL["y"]).fit()
    assert_allclose(res.params[:5], 2 * model.fit().params[:5], atol=1e-6)
    assert "Omitted as redundant" in text_of(res)
    drawn = se.simulation.simulate(reloaded(res), rng=0)
    assert_allclose(drawn, se.simulation.simulate(res, rng=0))
