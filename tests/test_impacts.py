"""Impacts against numerical derivatives of the dense reduced form."""

import copy
import pickle
from math import factorial

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve

import spreg_eff as se
from spreg_eff.exceptions import IslandWarning, UnavailableError, UnsupportedError
from tests.analysis import FORMS, delta_errors, filters, fit, region, trend

KINDS = ["direct", "indirect", "total"]
ERRORS = [f"{kind}_se" for kind in KINDS]


def brute_force(formula, frame, variable, levels=None):
    """The change in each column of the design as each unit in turn changes the variable."""
    info = patsy.dmatrix(formula.split("~")[1], frame).design_info
    if levels is None:
        values, ends = frame[variable], frame[variable].agg(["min", "max"])
        before, after = ((values + step).clip(*ends) for step in (-1e-6, 1e-6))
        distance = (after - before).to_numpy()[:, None]
    else:
        before, after, distance = *levels, 1
    low, high = (
        np.asarray(patsy.build_design_matrices([info], frame.assign(**{variable: value}))[0])
        for value in (before, after)
    )
    own = pd.get_dummies(frame["unit"]).to_numpy()
    changes = zip(info.column_names, ((high - low) / distance).T, strict=True)
    return {name: change[:, None] * own for name, change in changes}


def effect_of(changes, form, params, w, m):
    """The response of the reduced form in each unit (rows) to each unit's change (columns)."""
    shifts = trend(params, changes, w).reshape(w.shape[0], -1, w.shape[0])
    return np.linalg.solve(filters(form, params, w, m)[0], shifts.mean(axis=1))


def averages(effect):
    direct, total = np.trace(effect) / len(effect), effect.sum() / len(effect)
    return np.array([direct, total - direct, total])


def by_coefficient(form, params, w, m, name="x"):
    inner = params[name] * np.eye(w.shape[0]) + params.get(f"W_{name}", 0) * w.toarray()
    return np.linalg.solve(filters(form, params, w, m)[0], inner)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("form", [*FORMS, "MESS2", "SAR2"])
def test_every_model_by_column(form, binary):
    frame, w, m = region(binary=binary)
    res = fit(
        form,
        "y ~ x + z",
        frame,
        w,
        m,
        **{"durbin": ["x"]} if form in ("SARMA", "MESS2", "SAR2") else {},
    )
    table = res.impacts().to_frame()
    assert list(table.index) == ["x", "z"]
    for name in table.index:

        def exact(params, name=name):
            return averages(by_coefficient(form, params, w, m, name))

        assert_allclose(table.loc[name, KINDS], exact(res.params), rtol=1e-9, atol=1e-12)
        assert_allclose(table.loc[name, ERRORS], delta_errors(exact, res), rtol=1e-5, atol=1e-9)


TERMS = [
    ("x + I(x**2)", "x", "x", None),
    ("x * z", "z", "z", None),
    ("x + np.log(p)", "p", "p", None),
    ("z + bs(x, df=4)", "x", "x", None),
    ("standardize(x) + center(x):z", "x", "x", None),
    ("z + np.maximum(x, 0)", "x", "x", None),
    ("x + I(z / p)", "p", "p", None),
    ("x * g", "x", "x", None),
    ("x * g", "g[c vs a]", "g", ("a", "c")),
    ("x + C(g, Treatment('b'))", "g[a vs b]", "g", ("b", "a")),
    ("x + C(g, Sum)", "g[b vs a]", "g", ("a", "b")),
    ("x + C(k) + flag", "k[3 vs 1]", "k", (1, 3)),
    ("x + flag + flag:z", "flag[True vs False]", "flag", (False, True)),
]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(("terms", "row", "variable", "levels"), TERMS)
def test_every_kind_of_term(terms, row, variable, levels, binary):
    frame, w, m = region(binary=binary)
    res = fit("SDM", f"y ~ {terms}", frame, w)
    effect = effect_of(
        brute_force(f"y ~ {terms}", frame, variable, levels), "SDM", res.params, w, m
    )
    found = res.impacts("variable")
    assert_allclose(found.to_frame().loc[row, KINDS], averages(effect), rtol=1e-5)
    own = np.diagonal(effect)
    expected = [own, effect.sum(axis=1) - own, effect.sum(axis=1), effect.sum(axis=0) - own]
    assert_allclose(found.by_unit()[row].T, expected, atol=1e-4 * np.abs(effect).max())


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("MESS", {"durbin": ["x"]}),
        ("SAR2", {"durbin": ["x:z"]}),
        ("SLX", {}),
        ("PanelSAR", {"durbin": True}),
        ("PanelSARAR", {"effects": "twoway"}),
        ("PanelSEM", {"effects": "time", "durbin": True}),
    ],
)
def test_interaction_with_standard_errors(form, options):
    frame, w, m = region(30, periods=3) if form.startswith("Panel") else region()
    res = fit(form, "y ~ x * z", frame, w, m, **options)
    changes = brute_force("y ~ x * z", frame, "x")

    def exact(params):
        return averages(effect_of(changes, form, params, w, m))

    row = res.impacts("variable").to_frame().loc["x"]
    assert_allclose(row[KINDS], exact(res.params), rtol=1e-6)
    assert_allclose(row[ERRORS], delta_errors(exact, res), rtol=1e-5)


@pytest.mark.parametrize(
    ("terms", "noted"),
    [
        ("x + np.log(p) + g + C(k) + flag", False),
        ("x + I(x**2)", True),
        ("x:z", True),
        ("bs(x, df=4)", True),
        ("bs(x, df=4):np.exp(x)", True),
        ("x + C(g, Sum)", True),
        ("0 + g + x", True),
    ],
)
def test_columns_that_are_no_effect_are_noted(terms, noted):
    frame, w, _ = region()
    assert ("by='variable'" in str(fit("SAR", f"y ~ {terms}", frame, w).impacts())) == noted


@pytest.mark.parametrize("terms", ["I(x > 0)", "x + I(1.0 * (x > 0))", "np.floor(x)"])
def test_variable_without_derivative_is_left_out(terms):
    frame, w, _ = region()
    found = fit("SAR", f"y ~ z + {terms}", frame, w).impacts("variable")
    assert list(found.to_frame().index) == ["z"]
    assert any("'x' left out" in note for note in found.notes)


def test_logarithm_of_a_skewed_count_with_zeros():
    frame, w, _ = region()
    frame = frame.assign(count=np.floor(frame["p"] ** 6))
    res = fit("SAR", "y ~ x + np.log1p(count)", frame, w)
    slope = res.params["np.log1p(count)"] / (1 + frame["count"].to_numpy())
    expected = averages(np.linalg.inv(filters("SAR", res.params, w)[0]) * slope)
    assert_allclose(res.impacts("variable").to_frame().loc["count", KINDS], expected, rtol=1e-4)


def test_term_that_reads_other_rows_is_refused():
    frame, w, _ = region()
    with pytest.raises(UnsupportedError, match="center"):
        fit("SAR", "y ~ I(x - x.mean())", frame, w).impacts("variable")


@pytest.mark.parametrize("form", ["SDM", "MESS", "SAR2", "SDEM"])
def test_by_order_is_the_power_series(form):
    frame, w, m = region(binary=True)
    res = fit(form, "y ~ x + z", frame, w, m, durbin=["x"])
    links = w.toarray()

    def term(params, order):
        step = (
            params.get("lambda", params.get("lambda1", 0)) * links
            + params.get("lambda2", 0) * m.toarray()
        )
        if order < 0:
            return 0 * links
        power = np.linalg.matrix_power(step, order)
        return power * (-1) ** order / factorial(order) if form == "MESS" else power

    found = res.impacts()
    table = found.by_order(3).loc["x"]
    for order in range(4):

        def exact(params, order=order):
            return averages(
                params["x"] * term(params, order) + params["W_x"] * term(params, order - 1) @ links
            )

        assert_allclose(table.loc[order, KINDS], exact(res.params), atol=1e-12)
        assert_allclose(table.loc[order, ERRORS], delta_errors(exact, res), rtol=1e-5, atol=1e-9)
    assert_allclose(table[KINDS].sum(), found.to_frame().loc["x", KINDS])
    assert table.loc[0, "indirect_pvalue"] == table.loc[1, "direct_pvalue"] == 1


@pytest.mark.parametrize("form", ["SDM", "SAR2", "SDEM"])
def test_simulation_matches_plain_draws(form):
    frame, w, m = region(40)
    res = fit(form, "y ~ x + z", frame, w, m)
    draws = np.random.default_rng(5).multivariate_normal(res.params, res.cov_params(), 800)
    exact = np.array(
        [
            averages(by_coefficient(form, dict(zip(res.param_names, d, strict=True)), w, m))
            for d in draws
        ]
    )
    row = res.impacts(method="simulation", reps=800, rng=1).to_frame(alpha=0.2).loc["x"]
    limits = np.quantile(exact, [0.1, 0.9], axis=0)
    found = [row[[f"{kind}_{end}" for kind in KINDS]] for end in ("lower", "upper")]
    assert np.all(np.abs(found - limits) < 0.15 * np.ptp(limits, axis=0))
    assert_allclose(row["direct_se"], exact[:, 0].std(), rtol=0.15)
    assert_allclose(row[KINDS], res.impacts().to_frame().loc["x", KINDS])


def test_simulation_is_seeded_and_handles_fixed_lambda():
    frame, w, _ = region()
    res = se.SAR.from_formula("y ~ x", frame, w=w).fit_constrained("lambda = 0.5")
    first, again = (res.impacts(method="simulation", rng=3).to_frame() for _ in range(2))
    pd.testing.assert_frame_equal(first, again)
    assert_allclose(first.loc["x", "total_se"], 2 * res.bse["x"], rtol=0.08)


def test_past_a_thousand_units():
    form, (frame, w, m) = "SDM", region(1050, binary=True)
    res = fit(form, "y ~ x + I(x**2) + z", frame, w, m)
    p, inverse = res.params, np.linalg.inv(filters(form, res.params, w, m)[0])
    own, lagged = (
        p.get(f"{s}x", 0) + 2 * p.get(f"{s}I(x ** 2)", 0) * frame["x"].to_numpy()
        for s in ("", "W_")
    )
    effect = inverse * own + (inverse @ w) * lagged
    found = res.impacts("variable")
    assert_allclose(found.to_frame().loc["x", KINDS], averages(effect), atol=1e-3)
    assert_allclose(found.by_unit()["x", "direct"], np.diagonal(effect), rtol=1e-6)
    column = averages(inverse * p["z"] + (inverse @ w) * p.get("W_z", 0))
    assert_allclose(res.impacts().to_frame().loc["z", KINDS], column, atol=1e-3)
    delta, drawn = (res.impacts(method=how, rng=0).to_frame() for how in ("delta", "simulation"))
    assert_allclose(drawn[ERRORS], delta[ERRORS], rtol=0.1)
    assert found.by_order(1).loc[("x", 1), "direct"] == 0


def test_each_unit_past_the_dense_limit():
    frame, w, _ = region(9000)
    res = fit("SAR", "y ~ x", frame, w)
    table, some = res.impacts().by_unit(), np.arange(0, 9000, 450)
    columns = np.eye(9000, 1)[(np.arange(9000)[:, None] - some) % 9000, 0]
    solved = spsolve(sparse.csc_array(sparse.identity(9000) - res.params["lambda"] * w), columns)
    assert_allclose(
        table["x", "direct"].iloc[some], res.params["x"] * np.diagonal(solved[some]), rtol=5e-4
    )
    assert 0 < table.attrs["error"] < 5e-4


def test_islands_receive_nothing():
    frame, w, _ = region()
    keep = sparse.diags_array((np.arange(60) != 7) * 1.0)
    w = keep @ w @ keep
    with pytest.warns(IslandWarning):
        res = fit("SDM", "y ~ x", frame, w)
    found = res.impacts()
    assert_allclose(
        found.to_frame().loc["x", KINDS], averages(by_coefficient("SDM", res.params, w, None))
    )
    assert_allclose(found.by_unit().loc[7], [res.params["x"], 0, res.params["x"], 0], atol=1e-14)


@settings(max_examples=5)
@given(st.integers(0, 2**31), st.integers(-8, 8))
def test_row_order_and_units_do_not_matter(seed, power):
    frame, w, _ = region()
    other = frame.assign(p=frame["p"] * 10.0**power).sample(frac=1, random_state=seed)
    base, moved = (
        fit("SDM", "y ~ x * np.sqrt(p)", data, w, ids="unit").impacts("variable").by_unit()["p"]
        for data in (frame, other)
    )
    assert moved.index.equals(other.index)
    assert_allclose(moved.sort_index() * 10.0**power, base, rtol=1e-5, atol=1e-7)


def test_arrays_and_pure_models():
    frame, w, _ = region()
    res = se.SAR(frame["y"].to_numpy(), np.c_[np.ones(60), frame["x"]], w=w).fit()
    assert_allclose(
        res.impacts("variable").to_frame(),
        fit("SAR", "y ~ x", frame, w).impacts().to_frame(),
        rtol=1e-6,
    )
    pure = fit("SAR", "y ~ 1", frame, w)
    for found in (pure.impacts(), pure.impacts("variable", method="simulation")):
        assert found.to_frame().empty and found.by_order().empty and found.by_unit().empty
        assert "no impacts" in str(found)


def test_copies():
    frame, w, _ = region()
    found = fit("SAR", "y ~ x", frame, w).impacts()
    assert copy.deepcopy(found).by_unit().equals(found.by_unit())
    thawed = pickle.loads(pickle.dumps(found))
    assert str(thawed) == str(found)
    with pytest.raises(UnavailableError, match="needs the data"):
        thawed.by_unit()


@pytest.mark.parametrize(
    "options", [{"by": "term"}, {"method": "exact"}, {"method": "simulation", "reps": 3}]
)
def test_bad_options(options):
    frame, w, _ = region()
    with pytest.raises(ValueError, match="must be"):
        fit("SAR", "y ~ x", frame, w).impacts(**options)
