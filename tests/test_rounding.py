"""A large mean either changes no slope and no standard error, or the fit says that it may."""

import warnings
from contextlib import nullcontext, suppress

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_eff as se
from spreg_eff.exceptions import (
    ApproximationWarning,
    IdentificationError,
    SampleWarning,
    UnsupportedError,
)
from tests.support import dataset

UNITS, PERIODS = 25, 6
W = se.weights.lattice(5, 5)


def panel():
    rng = np.random.default_rng(1)
    x, noise = rng.normal(size=(2, UNITS, PERIODS))
    lag = np.eye(UNITS) - 0.4 * W.sparse.toarray()
    y = np.linalg.solve(lag, x + rng.normal(size=(UNITS, 1)) + noise)
    unit, period = np.indices(y.shape).reshape(2, -1)
    group = rng.integers(6, size=y.size)
    columns = {"y": y.ravel(), "x": x.ravel(), "id": unit, "year": 2000 + period, "group": group}
    return pd.DataFrame(columns)


def model(frame, formula="y ~ x", kind=se.PanelSAR, **options):
    if "missing" in options:
        frame = frame.assign(y=frame.y.mask(frame.index % 11 == 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SampleWarning)
        return kind.from_formula(formula, frame, w=W, entity="id", time="year", **options)


def assert_same_slopes(found, expected):
    names = expected.params.index.drop("Intercept", errors="ignore")
    assert np.all(abs(found.params - expected.params)[names] < 1e-3 * expected.bse[names])
    assert_allclose(found.bse[names], expected.bse[names], rtol=1e-3)


@pytest.mark.parametrize("column", ["y", "x"])
@pytest.mark.parametrize(
    "options",
    [{"absorb": "group"}, {"dynamic": True}, {"missing": "drop"}, {"missing": "unobserved"}],
    ids=str,
)
def test_fixed_effects_take_a_mean_of_a_million_deviations(options, column):
    frame = panel()
    shifted = frame.assign(**{column: frame[column] + 1e6})
    assert_same_slopes(model(shifted, **options).fit(), model(frame, **options).fit())


@pytest.mark.parametrize("column", ["y", "x"])
@pytest.mark.parametrize("method", ["fit", "fit_robust", "fit_2sls", "fit_gmm", "fit_adaptive"])
def test_beside_an_intercept_a_mean_is_harmless_or_flagged(method, column):
    frame = panel()

    def fit(mean):
        shifted = frame.assign(**{column: frame[column] + mean})
        return getattr(model(shifted, effects="pooled"), method)()

    assert_same_slopes(fit(1e5), fit(0))
    with pytest.warns(ApproximationWarning, match=f"left of '{column}'") as caught:
        found = fit(2e6)
    assert str(caught[-1].message) in found.notes


def test_the_flag_on_a_square_of_years_goes_with_its_remedy():
    with pytest.warns(ApproximationWarning, match=r"'year', 'I\(year \*\* 2\)'"):
        model(panel(), "y ~ x + year + I(year**2)", effects="pooled").fit()
    centred = model(panel(), "y ~ x + I(year - 2000) + I((year - 2000)**2)", effects="pooled")
    assert not any("last digits" in note for note in centred.fit().notes)


def test_a_level_that_leaves_only_rounding_is_flagged_beside_effects():
    frame = panel()
    with pytest.warns(ApproximationWarning, match="left of 'y'"):
        model(frame.assign(y=frame.y + 1e10), absorb="group").fit()


def test_fits_that_lose_no_digits_are_not_flagged():
    frame = panel()
    for kind, method, column in [(se.PanelSEM, "fit", "y"), (se.PanelLinear, "fit_ols", "x")]:
        shifted = frame.assign(**{column: frame[column] + 2e6})
        fits = [getattr(model(d, kind=kind, effects="pooled"), method)() for d in (shifted, frame)]
        assert_same_slopes(*fits)


def test_a_surface_in_raw_coordinates_keeps_every_lag():
    data = dataset("boston")
    frame = data.frame
    centred = frame.assign(LON=frame.LON - frame.LON.mean(), LAT=frame.LAT - frame.LAT.mean())
    formula = "np.log(CMEDV) ~ RM + LSTAT + LON + LAT + I(LON**2) + I(LAT**2) + LON:LAT"

    def results(frame):
        tests = se.Linear.from_formula(formula, frame, w=data.w).fit_ols().test_spatial()
        return tests, se.SAR.from_formula(formula, frame, w=data.w).fit_2sls().params["lambda"]

    with pytest.warns(ApproximationWarning, match="'LON', 'LAT'"):
        tests, estimate = results(frame)
    expected_tests, expected_estimate = results(centred)
    assert tests.loc["lm_wx", "df"] == 7
    assert_allclose(tests, expected_tests, rtol=0.01, atol=1e-6)
    assert_allclose(estimate, expected_estimate, rtol=1e-5)


def test_a_large_mean_of_the_outcome_costs_no_lm_test():
    frame = panel()

    def tests(mean):
        shifted = frame.assign(y=frame.y + mean)
        return model(shifted, kind=se.PanelLinear, effects="pooled").fit().test_spatial()

    assert_allclose(tests(2e5), tests(0), rtol=1e-4, atol=1e-6)
    with pytest.warns(ApproximationWarning, match="left of 'y'"):
        tests(3e6)


def test_an_instrument_with_a_large_mean_still_counts():
    frame = panel()
    first, second = np.random.default_rng(2).normal(size=(2, len(frame))) + frame.x.to_numpy()

    def fit(mean):
        built = model(frame.assign(a=first, b=second + mean), effects="pooled")
        return built.fit_2sls(endogenous="x", instruments="a + b")

    assert_same_slopes(fit(3e7), fit(0))


def with_trend(kind, first, origin, effects="pooled"):
    data = dataset("oecd")
    frame = data.frame[data.frame["year"] >= first]
    keys = {"w": data.w, "entity": "iso", "time": "year", "effects": effects}
    return kind.from_formula("inv ~ sav + t + I(t**2)", frame.assign(t=frame.year - origin), **keys)


@pytest.mark.parametrize("first", [1993, 1994])
def test_the_lags_of_a_raw_trend_add_no_degree_of_freedom(first):
    with pytest.warns(ApproximationWarning, match="'t'"):
        found = with_trend(se.PanelLinear, first, 0).fit_ols().test_spatial()
    assert found.loc["lm_wx", "df"] == 1
    assert_allclose(found, with_trend(se.PanelLinear, first, 1998).fit_ols().test_spatial(), 1e-5)


@pytest.mark.parametrize(
    ("method", "last_origin"), [("fit", 0), ("fit_robust", 800), ("fit_2sls", 800)]
)
def test_ever_rawer_trends_are_refused_before_they_cost_two_percent(method, last_origin):
    def errors(origin):
        return getattr(with_trend(se.PanelSAR, 1996, origin), method)().bse.iloc[[1, 3, 4]]

    expected = errors(1998)
    for origin in (1600, 1200, last_origin):
        with pytest.warns(ApproximationWarning) if origin < 1600 else nullcontext():
            assert_allclose(errors(origin), expected, rtol=0.02)
    for origin in (last_origin - 600, -1000, -1500):
        with pytest.raises(IdentificationError, match="large mean"):
            errors(origin)


@pytest.mark.filterwarnings("ignore::spreg_eff.exceptions.ApproximationWarning")
@pytest.mark.parametrize(
    ("kind", "years", "controls", "pvalue"),
    [
        (se.Linear, 5, 3, lambda model: model.fit_ols().test_moran().pvalue),
        (se.Linear, 5, 3, lambda model: model.fit().test_spatial()["pvalue"]),
        (se.Linear, 5, 0, lambda model: model.fit_ols().test_normality().pvalue),
        (se.SEM, 6, 3, lambda model: model.fit().test_hausman().pvalue),
        (
            se.SAR,
            6,
            3,
            lambda model: model.fit().sampling_distribution("lambda", None, "exact").cdf(0.3),
        ),
        (se.SARAR, 10, 12, lambda model: model.fit_2sls().test_overidentification().pvalue),
    ],
)
def test_no_test_loses_the_square_of_a_raw_trend(kind, years, controls, pvalue):
    data = dataset("columbus")
    rng = np.random.default_rng(64)
    year = 2000 - rng.permutation(49) % years
    others = {f"z{j}": rng.normal(10, 1, 49) for j in range(controls)}
    formula = " + ".join(["CRIME ~ INC + t + I(t**2)", *others])
    raw, centred = (
        pvalue(kind.from_formula(formula, data.frame.assign(t=year - origin, **others), w=data.w))
        for origin in (0, 1998)
    )
    assert_allclose(raw, centred, rtol=1e-4)


@pytest.mark.parametrize("test", ["test_moran", "test_spatial", "test_normality"])
def test_least_squares_takes_a_trend_that_its_tests_would_lose(test):
    centred = with_trend(se.PanelLinear, 1997, 1998).fit_ols()
    with pytest.warns(ApproximationWarning, match="a prediction's interval"):
        raw = with_trend(se.PanelLinear, 1997, 0).fit_ols()
    assert_allclose(raw.tvalues.iloc[[1, 3]], centred.tvalues.iloc[[1, 3]], rtol=1e-6)
    assert "I(t ** 2)" in str(raw.summary())
    with pytest.raises(IdentificationError, match="too few to compute with"):
        getattr(raw, test)()


@pytest.mark.parametrize("first", [1998, 1997, 1996, 1995, 1994, 1990])
def test_least_squares_warns_before_its_intervals_are_half_a_percent_off(first):
    def errors(origin):
        return with_trend(se.PanelLinear, first, origin).fit_ols().get_prediction().se_mean

    if first >= 1995:
        with pytest.warns(ApproximationWarning, match="'t'.*joint test"):
            errors(0)
    else:
        assert_allclose(errors(0), errors(1998), rtol=0.005)


@pytest.mark.filterwarnings("ignore::spreg_eff.exceptions.ApproximationWarning")
@pytest.mark.parametrize("first", [1961, 1971, 1986])
@pytest.mark.parametrize("kind", [se.PanelLinear, se.PanelSAR, se.PanelSEM])
def test_a_raw_trend_adds_no_degree_of_freedom_to_hausmans_test(kind, first):
    raw, centred = (
        with_trend(kind, first, origin, "random").fit().test_hausman() for origin in (0, 1998)
    )
    # Only sav, and through W y the lag, vary between the countries.
    assert raw.df == centred.df == 1 + (kind is se.PanelSAR)
    assert_allclose(raw.statistic, centred.statistic, rtol=1e-4)


@pytest.mark.parametrize("first", [1997, 1998])
@pytest.mark.parametrize("kind", [se.PanelLinear, se.PanelSAR])
def test_the_tests_for_effects_take_a_trend_that_a_pooled_fit_refuses(kind, first):
    raw, centred = (
        with_trend(kind, first, origin, "entity").fit().test_random_effects()
        for origin in (0, 1998)
    )
    assert_allclose(raw, centred, rtol=1e-5, atol=1e-8)


def test_the_tests_for_effects_flag_a_level_that_the_effects_had_removed():
    frame = panel()

    def tests(mean):
        return model(frame.assign(y=frame.y + mean)).fit().test_random_effects()

    assert_allclose(tests(1e5), tests(0), rtol=1e-3, atol=1e-6)
    # Whether the search still converges there is a matter of rounding.
    with pytest.warns(ApproximationWarning, match="left of 'y'"), suppress(UnsupportedError):
        tests(2e6)
    with pytest.raises(IdentificationError, match="left of 'y'"):
        tests(2e7)


@pytest.mark.parametrize("outcome", ["RM", "PTRATIO", "LAT", "LON", "np.log(CMEDV)"])
def test_rounding_does_not_tell_a_lag_from_an_error_term(outcome):
    data = dataset("boston")
    tests = se.Linear.from_formula(f"{outcome} ~ 1", data.frame, w=data.w).fit().test_spatial()
    assert tests.index.intersection(["robust_lm_error", "robust_lm_lag", "lm_sarma"]).empty
    assert_allclose(tests.loc["lm_lag"], tests.loc["lm_error"], rtol=1e-8)
