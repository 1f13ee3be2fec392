"""Formulas, arrays and the columns that real tables have."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import spreg_eff as se
from spreg_eff.exceptions import DataError, IdentificationError, SampleWarning

from .support import CRIME, R, columbus_model, dataset, dense

FRAME, GRAPH = dataset("columbus").frame, dataset("columbus").w
WHOLE = FRAME["HOVAL"].round()
ZONE = pd.Series(list("abc") * 16 + ["a"], FRAME.index)
DATES = pd.Series(pd.date_range("2020-01-01", periods=7).repeat(7), FRAME.index)


def fit(formula="CRIME ~ INC + z", z=0.0, model=se.SAR, **options):
    return model.from_formula(formula, FRAME.assign(z=z), w=GRAPH, **options).fit()


def by_arrays(*columns):
    return se.SAR(
        FRAME["CRIME"].to_numpy(), np.column_stack([np.ones(49), *columns]), w=GRAPH
    ).fit()


def without(column, *rows):
    return column.where(~column.index.isin(rows))


def test_arrays_frames_and_formulas_agree():
    exog, expected = sm.add_constant(FRAME[["INC", "HOVAL"]]), R["columbus"]["SAR"]["beta"]
    plain = se.SAR(FRAME["CRIME"].tolist(), exog.to_numpy(), w=GRAPH).fit()
    assert isinstance(plain.params, np.ndarray) and isinstance(plain.resid, np.ndarray)
    assert plain.param_names == ["const", "x1", "x2", "lambda", "sigma2"]
    assert_allclose(plain.params[:3], expected, rtol=1e-6)
    for model in (
        se.SAR(FRAME["CRIME"], exog, w=GRAPH),
        se.SAR(*patsy.dmatrices(CRIME, FRAME), w=GRAPH),
        se.SAR.from_formula(CRIME, FRAME.to_dict("series"), w=GRAPH),
    ):
        assert model.exog_names[1:] == ["INC", "HOVAL"]
        assert_allclose(model.fit().params[:3], expected, rtol=1e-6)
    assert se.SAR(FRAME["CRIME"], FRAME["INC"], w=GRAPH).exog_names == ["INC"]


@pytest.mark.parametrize(
    "dtype",
    [
        "int8",
        "uint8",
        "uint64",
        "float16",
        "Int8",
        "Float64",
        "int8[pyarrow]",
        "double[pyarrow]",
        object,
        "Sparse[float]",
    ],
)
def test_numeric_dtypes_neither_fail_nor_overflow(dtype):
    res = fit("CRIME ~ z + I(z**3) + I(-z * INC)", WHOLE.astype(dtype))
    assert_allclose(res.params, by_arrays(WHOLE, WHOLE**3, -WHOLE * FRAME["INC"]).params)


def test_decimals_and_powers_of_large_integers():
    assert_allclose(fit("CRIME ~ z", WHOLE.map(Decimal)).params, by_arrays(WHOLE).params)
    large = (WHOLE * 1e6).astype("int64")
    res = fit("CRIME ~ I(z**3)", large)
    assert_allclose(res.params, by_arrays((WHOLE * 1e6) ** 3).params)
    assert_allclose(res.predict(FRAME.assign(z=large)), res.predict())


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
def test_boolean_dtypes(dtype):
    flag = WHOLE > 30
    assert_allclose(fit("CRIME ~ z", flag.astype(dtype)).params, by_arrays(flag).params)
    assert_allclose(fit("z ~ INC", flag.astype(dtype)).params, fit("z ~ INC", flag * 1.0).params)


@pytest.mark.parametrize("formula", ["CRIME ~ z", "CRIME ~ C(z)"])
@pytest.mark.parametrize("dtype", [object, "string[pyarrow]", pd.CategoricalDtype(list("_abcd"))])
def test_categories_with_unused_levels(dtype, formula):
    expected = by_arrays(ZONE == "b", ZONE == "c")
    assert_allclose(fit(formula, ZONE.astype(dtype)).params, expected.params)


@pytest.mark.parametrize(
    ("formula", "z", "message"),
    [
        ("CRIME ~ z", without(WHOLE, 5, 9), "'z' in the rows 5, 9"),
        ("z ~ INC", without(WHOLE, 5), "'z' in the rows 5"),
        ("CRIME ~ z", without(WHOLE.astype("Int64"), 5), "'z' in the rows 5"),
        ("CRIME ~ z", without(ZONE, 5), "'z' in the rows 5"),
        ("CRIME ~ INC:C(z)", without(FRAME["CP"], 5), "'z' in the rows 5"),
        ("CRIME ~ center(z)", without(WHOLE, 5), "'z' in the rows 5"),
        ("CRIME ~ bs(z, 4)", without(WHOLE, 5), "'z' in the rows 5"),
        ("CRIME ~ I(z > 30)", without(WHOLE, 5), "'z' in the rows 5"),
        ("CRIME ~ z", without(WHOLE, 5).fillna(np.inf), "'z' in the rows 5"),
        ("CRIME ~ np.log(z)", without(WHOLE, 5).fillna(0), r"'np.log\(z\)' in the rows 5"),
    ],
)
def test_missing_values_are_named_or_dropped(formula, z, message):
    with pytest.raises(DataError, match=message + r"\. .*missing='drop'"):
        fit(formula, z)
    rows = [5, 9] if "9" in message else [5]
    with pytest.warns(SampleWarning):
        res, expected = fit(formula, z, missing="drop"), fit(formula, z, subset=z.index.drop(rows))
    assert_allclose(res.params, expected.params)
    assert f"Rows dropped for missing values: {len(rows)}." in res.notes


def test_missing_values_that_do_not_reach_the_design_are_harmless():
    z = without(WHOLE, 5)
    assert fit(CRIME, z).nobs == 49
    assert_allclose(fit("CRIME ~ I(z.fillna(0) > 30)", z).params, by_arrays(z > 30).params)


def test_missing_values_in_arrays():
    endog, exog = FRAME["CRIME"], FRAME[["INC"]].assign(z=without(WHOLE, 5))
    with pytest.raises(DataError, match="'x2' in the rows 4"):
        se.SAR(endog.to_numpy(), exog.to_numpy(), w=GRAPH)
    with pytest.warns(SampleWarning):
        res = se.SAR(endog, exog, w=GRAPH, missing="drop").fit()
        expected = fit("CRIME ~ 0 + INC + z", exog["z"], missing="drop")
    assert_allclose(res.params, expected.params)


@pytest.mark.parametrize("formula", ["CRIME ~ z", "CRIME ~ np.log(z)", "z ~ INC"])
@pytest.mark.parametrize("cell", ["3,5", "n/a", "1 200", "<5", "."])
def test_numbers_read_as_text_are_refused(formula, cell):
    text = FRAME.assign(z=WHOLE.astype(str).where(WHOLE.index != 5, cell)).to_csv()
    column = pd.read_csv(io.StringIO(text), index_col=0, keep_default_na=False)["z"]
    with pytest.raises(DataError, match=f"'z' holds numbers as text, because of '{cell}'"):
        fit(formula, column)


def test_c_states_that_digits_or_dates_are_categories():
    assert_allclose(
        fit("CRIME ~ C(z)", FRAME["CP"].astype(str)).params, by_arrays(FRAME["CP"]).params
    )
    assert_allclose(fit("CRIME ~ C(z)", DATES).params, fit("CRIME ~ C(z)", DATES.dt.day).params)
    assert_allclose(fit("CRIME ~ z.dt.day", DATES).params, by_arrays(DATES.dt.day).params)


@pytest.mark.parametrize(
    "z",
    [
        DATES,
        DATES.dt.tz_localize("UTC"),
        DATES.dt.date,
        DATES.dt.to_period("D"),
        DATES - DATES.min(),
        DATES.astype("timestamp[ns][pyarrow]"),
        DATES.astype(str),
        DATES.dt.strftime("%d/%m/%Y %H:%M"),
    ],
)
def test_dates_do_not_become_dummies(z):
    with pytest.raises(DataError, match="'z' holds dates"):
        fit(z=z)
    with pytest.raises(DataError, match=r"not numeric|numbers"):
        se.SAR(FRAME["CRIME"], z, w=GRAPH)


@pytest.mark.parametrize(
    ("formula", "z", "message"),
    [
        ("CRIME ~ I(z)", DATES, "holds dates"),
        ("CRIME ~ z", WHOLE.astype(str) + " km", "text with .* different values"),
        ("CRIME ~ z", ZONE.where(ZONE.index != 5, "b "), "differ only in spaces: 'b', 'b '"),
        ("CRIME ~ I(z^2)", WHOLE.astype(int), r"Write a power as \*\*"),
        ("CRIME ~ z", WHOLE + 1j, "complex"),
        ("CRIME ~ income", 0, "income.*columns 'NEIG', 'CRIME', 'INC'"),
        ("CRIME ~ lambda", 0, r"Q\('name'\)"),
        ("~ INC", 0, "one outcome"),
        ("z ~ INC", ZONE, "one column of numbers"),
    ],
)
def test_bad_formulas_and_columns_are_explained(formula, z, message):
    with pytest.raises(DataError, match=message):
        fit(formula, z)


def test_a_term_that_keeps_producing_gaps_is_refused():
    with pytest.raises(DataError, match="as a column first"):
        fit("CRIME ~ INC.shift()", missing="drop")


@pytest.mark.parametrize(
    ("formula", "z", "options", "message"),
    [
        (
            "CRIME ~ INC + HOVAL + z",
            1e9 * FRAME["INC"] + 3e9,
            {},
            "'z' is collinear with 'Intercept', 'INC'\\.",
        ),
        ("CRIME ~ INC + z", 0.0, {}, "'z' are all zero"),
        (
            "CRIME ~ INC + z",
            GRAPH.lag(FRAME["INC"]),
            {"durbin": True},
            "'W_INC' is collinear with 'z'",
        ),
        ("CRIME ~ INC + z", 2 * FRAME["CRIME"], {}, "exact combination of 'z'"),
        ("z ~ INC", 4.0, {}, "nothing is left to model"),
        ("CRIME ~ C(NEIG)", 0, {}, "49 regressors and only 49"),
    ],
)
def test_collinear_columns_are_named(formula, z, options, message):
    with pytest.raises(IdentificationError, match=message):
        fit(formula, z, **options)


def test_regressors_of_very_different_size():
    frame = FRAME.assign(INC=FRAME["INC"] * 1e9, HOVAL=FRAME["HOVAL"] * 1e-6)
    res, expected = se.SARAR.from_formula(CRIME, frame, w=GRAPH).fit(), R["columbus"]["SARAR"]
    assert_allclose(res.params[:3] * [1, 1e9, 1e-6], expected["beta"], rtol=1e-5)
    assert_allclose(res.bse[:3] * [1, 1e9, 1e-6], expected["beta_se"], rtol=1e-5)


@pytest.mark.parametrize("intercept", ["1", "0"])
def test_durbin_terms_are_paired_by_term(intercept):
    formula, w = f"CRIME ~ {intercept} + INC + np.log(HOVAL) + OPEN", dense(GRAPH)
    res = fit(formula, durbin=["np.log( HOVAL )"])
    by_hand = fit(formula + " + z", w @ np.log(FRAME["HOVAL"]))
    assert res.param_names[-3] == "W_np.log(HOVAL)"
    assert_allclose(res.params, by_hand.params)
    inverse, totals = np.linalg.inv(np.eye(49) - res.params["lambda"] * w), res.impacts().to_frame()
    for name in ("INC", "np.log(HOVAL)", "OPEN"):
        effect = inverse @ (res.params[name] * np.eye(49) + res.params.get(f"W_{name}", 0) * w)
        assert_allclose(
            totals.loc[name, ["direct", "total"]], [effect.trace() / 49, effect.sum() / 49]
        )


def test_durbin_on_a_factor_lags_all_its_levels():
    res = fit(z=ZONE, model=se.SEM, durbin="z")
    assert res.param_names[4:] == ["W_z[T.b]", "W_z[T.c]", "rho", "sigma2"]
    with pytest.raises(DataError, match="durbin names 'HOVALL'"):
        fit(z=ZONE, durbin=["HOVALL"])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("lambda", {}),
        ("rho", {}),
        ("sigma2", {}),
        ("scale", {"dist": "t"}),
        ("W_INC", {"durbin": ["INC"]}),
    ],
)
def test_a_regressor_named_like_a_parameter(name, options):
    exog = sm.add_constant(FRAME[["INC", "HOVAL"]]).rename(columns={"HOVAL": name})
    with pytest.raises(ValueError, match=f"'{name}'.*Rename"):
        se.SARAR(FRAME["CRIME"], exog, w=GRAPH, **options)


def test_the_formula_sees_the_callers_names():
    def halved(values):
        return values / 2

    outside = FRAME["HOVAL"].to_numpy()
    keep = FRAME.index != 5
    with pytest.warns(SampleWarning):
        res = se.SAR.from_formula("CRIME ~ halved(INC) + outside", FRAME, keep, w=GRAPH).fit()
        expected = fit("CRIME ~ I(INC / 2) + z", outside, subset=keep)
    assert_allclose(res.params, expected.params)


def test_matrices_named_like_the_formulas_functions_do_not_hide_them():
    I = C = Q = np.eye(49)  # noqa: E741, F841
    res = se.SAR.from_formula("CRIME ~ C(CP) + I(Q('INC') ** 2)", FRAME, w=GRAPH).fit()
    assert_allclose(res.params, by_arrays(FRAME["CP"], FRAME["INC"] ** 2).params)
    assert_allclose(res.predict(FRAME), res.predict())


def test_variables_in_another_order_are_refused():
    backwards = FRAME["HOVAL"][::-1]
    with pytest.raises(DataError, match="'backwards' has another index"):
        se.SAR.from_formula("CRIME ~ backwards", FRAME, w=GRAPH)
    with pytest.raises(DataError, match="different indexes"):
        se.SAR(FRAME["CRIME"], backwards, w=GRAPH)


def test_misspelt_keywords_raise():
    with pytest.raises(TypeError, match="durbn"):
        columbus_model(durbn=True)
    with pytest.raises(TypeError, match="covtype"):
        columbus_model().fit(covtype="qml")
    with pytest.raises(TypeError, match="takes no m="):
        columbus_model(m=GRAPH)
    for option in ("normalize", "align", "missing", "logdet"):
        with pytest.raises(ValueError, match=f"{option} must be one of"):
            columbus_model(se.Linear, w=None, **{option: "other"})


def test_the_callers_data_are_neither_changed_nor_followed():
    values = FRAME[["CRIME", "INC", "HOVAL", "OPEN"]].to_numpy(copy=True)
    frame = pd.DataFrame(values, FRAME.index, ["CRIME", "INC", "HOVAL", "OPEN"], copy=False)
    models = [
        se.SAR.from_formula(CRIME, frame, w=GRAPH),
        se.SAR(frame["CRIME"], frame[["INC", "HOVAL"]], w=GRAPH),
        se.SAR(values[:, 0], values[:, 1:3], w=GRAPH),
    ]
    assert frame.equals(FRAME[list(frame)]) and values.flags.writeable

    def outputs():
        fits = [model.fit() for model in models]
        by_variable = fits[0].impacts(by="variable").to_frame()["total"]
        other_column = fits[0].test_heteroskedasticity("OPEN").statistic
        return [*(res.llf for res in fits), *by_variable, other_column]

    before = outputs()
    values[:] = np.random.default_rng(0).uniform(size=values.shape)
    assert outputs() == before


def test_an_unknown_keyword_lists_the_options_of_that_class():
    with pytest.raises(TypeError, match=r"PanelSAR has no option 'ids'.*'entity'"):
        se.PanelSAR.from_formula(CRIME, FRAME, w=GRAPH, ids="NEIG")


@pytest.mark.parametrize("w", [GRAPH, GRAPH.to_W(), GRAPH.sparse, GRAPH.sparse.toarray()])
def test_weights_in_the_place_of_subset_are_explained(w):
    with pytest.raises(DataError, match="as w="):
        se.SAR.from_formula(CRIME, FRAME, w)


def test_a_second_fit_is_no_hypothesis():
    with pytest.raises(TypeError, match="not a second fit"):
        fit(CRIME).lr_test(fit("CRIME ~ INC"))
