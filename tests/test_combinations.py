"""Every model, distribution, estimator and results method, against the manual's tables."""

import csv
import io
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import spreg_eff as se
from spreg_eff.exceptions import UnsupportedError
from tests.support import dense

DISTRIBUTIONS = ("normal", "t", "laplace", "sas", "tgh")
ESTIMATORS = {
    "fit": lambda model: model.fit(),
    "onestep": lambda model: model.fit_onestep(),
    "adaptive": lambda model: model.fit_adaptive(),
    "rank": lambda model: model.fit_rank(),
    "indirect OLS": lambda model: model.fit_indirect(),
    "indirect ML": lambda model: model.fit_indirect(base="ml"),
    "bias corrected": lambda model: model.fit_bias_corrected(),
    "2sls": lambda model: model.fit_2sls(),
    "gmm": lambda model: model.fit_gmm(),
    "ols": lambda model: model.fit_ols(),
    "robust": lambda model: model.fit_robust(),
}
NULL = "x = 0.9"
OF_PANELS = ("test_serial_correlation", "test_cross_dependence", "test_random_effects")


def drawn(figure):
    lines = [line.get_ydata() for ax in figure.axes for line in ax.lines]
    return np.concatenate(lines)


def reloaded(result):
    file = io.BytesIO()
    result.save(file)
    return se.load(file).bse["x"]


ALWAYS = {
    "summary": lambda r: len(
        r.summary().as_text() + r.summary().as_html() + r.summary().as_latex()
    ),
    "conf_int": lambda r: r.conf_int().loc["x"],
    "t_test": lambda r: r.t_test(NULL).pvalue,
    "wald_test": lambda r: r.wald_test(NULL).pvalue,
    "nonlinear_test": lambda r: r.nonlinear_test(lambda p: p["x"] * p["z"] - 1).pvalue,
    "pseudo_rsquared": lambda r: [r.pseudo_rsquared(), r.pseudo_rsquared("reduced")],
    "impacts": lambda r: r.impacts().to_frame(),
    "predict": lambda r: r.predict(kind="blup"),
    "get_prediction": lambda r: r.get_prediction().summary_frame(),
    "plot_diagnostics": lambda r: drawn(r.plot_diagnostics(Figure())),
    "plot_moran": lambda r: drawn(r.plot_moran(Figure().add_subplot())),
    "save": reloaded,
}
METHODS = {
    "aic": lambda r: r.aic,
    "lr_test": lambda r: r.lr_test(NULL).pvalue,
    "bootstrap_test": lambda r: r.bootstrap_test(NULL, reps=2, rng=0).pvalue,
    "bootstrap_test (wild)": lambda r: r.bootstrap_test(NULL, 2, 0, method="wild").pvalue,
    "score_test": lambda r: r.score_test(NULL).pvalue,
    "score_conf_int": lambda r: r.score_conf_int(0.5, "x"),
    "plot_profile": lambda r: drawn(r.plot_profile("x", Figure().add_subplot())),
    "saddlepoint_test": lambda r: r.saddlepoint_test(NULL).pvalue,
    "saddlepoint_conf_int": lambda r: r.saddlepoint_conf_int(0.5, "x"),
    "saddlepoint_test (joint)": lambda r: r.saddlepoint_test(f"{NULL}, z = 0.9").pvalue,
    "saddlepoint_test (sad)": lambda r: r.saddlepoint_test(NULL, method="sad").pvalue,
    "edgeworth_test": lambda r: r.edgeworth_test(NULL).pvalue,
    "sampling_distribution": lambda r: r.sampling_distribution("x").pdf(1.0),
    "sampling_distribution (bootstrap)": lambda r: r.sampling_distribution(
        "x", method="bootstrap", reps=2, rng=0
    ).pdf(1.0),
    "test_normality": lambda r: r.test_normality().pvalue,
    "test_skewness": lambda r: r.test_skewness().pvalue,
    "test_kurtosis": lambda r: r.test_kurtosis().pvalue,
    "test_heteroskedasticity": lambda r: r.test_heteroskedasticity().pvalue,
    "test_serial_correlation": lambda r: r.test_serial_correlation().pvalue,
    "test_spatial": lambda r: r.test_spatial(),
    "plot_score": lambda r: drawn(r.plot_score(Figure().add_subplot())),
    "plot_binding": lambda r: drawn(r.plot_binding(Figure().add_subplot())),
    "test_cross_dependence": lambda r: r.test_cross_dependence().pvalue,
    "test_random_effects": lambda r: r.test_random_effects(),
    "test_hausman": lambda r: r.test_hausman().pvalue,
    "test_moran": lambda r: r.test_moran().pvalue,
    "test_overidentification": lambda r: r.test_overidentification().pvalue,
    "rsquared": lambda r: r.rsquared,
    "entity_effects": lambda r: r.entity_effects,
}


def manual_table(title):
    text = (Path(__file__).parent.parent / "docs" / "choosing.rst").read_text(encoding="utf-8")
    body = text.split(f".. csv-table:: {title}\n")[1].split("\n\n")[1]
    header, *rows = csv.reader(line.strip() for line in body.splitlines())
    return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


BY_MODEL, BY_METHOD = manual_table("Estimators"), manual_table("Methods of results")


@cache
def gaussian_model(name, years=3, **further):
    rng, w = np.random.default_rng(3), dense(se.weights.lattice(8, 8))
    frame = pd.DataFrame(
        {"unit": np.tile(np.arange(64), years), "year": np.arange(years).repeat(64)}
    )
    frame[["x", "z"]] = rng.standard_normal((64 * years, 2))
    shocks = frame["x"] + frame["z"] + stats.t(4).rvs(64 * years, random_state=rng) / 2
    if name == "PanelSDM":  # its instruments are weak unless the lags of x matter
        shocks += 2 * (np.reshape(frame["x"], (years, 64)) @ w.T).ravel()
    frame["y"] = np.linalg.solve(np.eye(64) - 0.2 * w, np.reshape(shocks, (years, 64)).T).T.ravel()
    options = {"w": [w, dense(se.weights.circulant(64, 3))] if "list" in name else w}
    if "Panel" in name:
        options |= {"entity": "unit", "time": "year"}
    frame["size"] = rng.uniform(1, 2, 64 * years)
    frame["side"] = frame["unit"] % 8 < 4
    frame["group"] = np.arange(64 * years) // 5 % 13
    if "missing" in further:
        frame["x" if further.pop("whole_rows", False) else "y"] *= np.where(
            frame.index % 17, 1, np.nan
        )
    sample = frame if "Panel" in name else frame.iloc[:64]
    return getattr(se, name.split()[0]).from_formula("y ~ x + z", sample, **options, **further)


def promised(method, name, dist, estimator):
    """What the second table, with the paragraph under it, says."""
    panel = "Panel" in name
    column = dist if dist in ("normal", "laplace") else "t, sas, tgh"
    if panel:
        column = "panel" if dist == "normal" else "panel t"
    kind = name.removeprefix("Panel")
    if estimator == "ols" and method.startswith("test_"):
        estimator = "fit"
    entry = BY_METHOD[method][
        {"fit": column, "robust": "robust"}.get(estimator, "other estimators")
    ]
    if entry != "some":
        return entry == "yes"
    one_parameter = kind in ("SAR", "SDM", "SEM", "SDEM", "SMA", "MESS")
    is_plain = kind in ("Linear", "SLX")
    has_tests = name in ("Linear", "SLX", "SAR", "SDM", "SEM", "SDEM") and estimator == "fit"
    return {
        "aic": estimator in ("onestep", "ols"),
        "test_spatial": has_tests or (estimator == "2sls" and (is_plain or kind in ("SAR", "SDM"))),
        "test_hausman": kind in ("SEM", "SDEM", "SMA", "CAR"),
        "test_moran": is_plain,
        "test_overidentification": estimator == "2sls" and kind.startswith(("SAR", "SDM")),
        "rsquared": is_plain,
        "plot_score": estimator == "adaptive",
        "plot_binding": "indirect" in estimator and one_parameter,
        "entity_effects": panel,
        "test_serial_correlation": panel,
        "test_cross_dependence": panel,
        "test_random_effects": panel,
    }[method]


def attempt(call, argument):
    """The answer, or None after one of our own refusals. Anything else fails the test."""
    try:
        return call(argument)
    except UnsupportedError:
        return None


def test_the_tables_list_everything():
    models = {name for name in se.__all__ if hasattr(getattr(se, name), "from_formula")}
    assert {name.split()[0] for name in BY_MODEL} == models - {"SpatialModel"}
    assert list(BY_METHOD) == list(METHODS)
    assert list(BY_MODEL["SAR"]) == list(ESTIMATORS)


@pytest.mark.parametrize("dist", DISTRIBUTIONS)
@pytest.mark.parametrize("name", BY_MODEL)
def test_each_combination_answers_or_refuses_as_the_manual_says(name, dist, monkeypatch):
    monkeypatch.setattr(se.results._plots, "_DEPTH", 0.1)  # a short profile saves many fits
    model = attempt(lambda gaussian: gaussian.clone(dist=dist), gaussian_model(name))
    for estimator, fit in ESTIMATORS.items():
        result, entry = model and attempt(fit, model), BY_MODEL[name][estimator]
        expected = dist in {"any": DISTRIBUTIONS, "default": ["normal"], "": []}.get(
            entry, ["normal", entry]
        )
        assert (result is not None) == expected, estimator
        for method, call in (ALWAYS | METHODS).items() if expected else ():
            answer = attempt(call, result)
            works = method in ALWAYS or promised(method, name, dist, estimator)
            assert (answer is not None) == works, (estimator, method)
            assert not works or np.isfinite(np.asarray(answer, dtype=float)).all(), (
                estimator,
                method,
            )


@pytest.mark.parametrize("options", [{"effects": "pooled"}, {"var_weights": "size"}])
def test_pooled_and_weighted_fits_work_like_the_plain_cross_section(options):
    model = gaussian_model("PanelSAR" if "effects" in options else "SAR", **options)
    for estimator in filter(BY_MODEL["SAR"].get, ESTIMATORS):
        result = ESTIMATORS[estimator](model)
        for method, call in (ALWAYS | METHODS).items():
            works = method in ALWAYS or promised(method, "SAR", "normal", estimator)
            works |= method in OF_PANELS and "effects" in options
            assert (attempt(call, result) is not None) == works, (estimator, method)


@pytest.mark.parametrize("name", BY_MODEL)
def test_the_options_of_2sls_and_ols_reach_the_models_that_the_manual_names(name):
    model = gaussian_model(name)
    best = attempt(lambda m: m.fit_2sls(w_lags="best"), model)
    assert (best is not None) == bool(BY_MODEL[name]["2sls"])
    ols = attempt(lambda m: m.fit_ols(allow_inconsistent=True), model)
    has_only_a_lag = name.removeprefix("Panel").split()[0] in ("SAR", "SDM")
    assert (ols is not None) == (has_only_a_lag or bool(BY_MODEL[name]["ols"]))
    if name in ("SDM", "PanelSAR"):
        for method, call in (ALWAYS | METHODS).items():
            works = method in ALWAYS or promised(method, name, "normal", "inconsistent")
            assert (attempt(call, ols) is not None) == works, method


@pytest.mark.parametrize("name", BY_MODEL)
def test_regimes_and_durbin_weights_go_with_every_estimator(name):
    options = {"w_durbin": dense(se.weights.circulant(64, 2)), "durbin": ["size"]}
    model = gaussian_model.__wrapped__(name, regimes="side", **options)
    for estimator in filter(BY_MODEL[name].get, ESTIMATORS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", se.exceptions.SpatialWarning)
            result = ESTIMATORS[estimator](model)
        assert result.test_regimes().df >= 3
        assert "Chow" in str(result)
        assert np.isfinite(result.impacts("variable").to_frame()).all(axis=None), estimator
        assert np.isfinite(result.predict()).all(), estimator


@pytest.mark.parametrize("name", ["SEM", "PanelSAR"])
def test_a_restricted_fit_has_the_methods_of_the_free_one(name):
    result = gaussian_model(name).fit_constrained("sigma2 = 0.5")
    lacking = ("test_normality", "test_skewness", "test_kurtosis", "test_spatial", "test_hausman")
    for method, call in METHODS.items():
        works = promised(method, name, "normal", "fit") and method not in lacking
        assert (attempt(call, result) is not None) == works, method


BY_OPTION, UNDER_OPTION = manual_table("Options"), manual_table("Methods under the options")
FAMILIES = {
    "Linear": "plain",
    "SLX": "plain",
    "SAR": "lag",
    "SDM": "lag",
    "SEM": "error",
    "SARAR": "error",
}
CASES = [
    ("absorb", "", {"absorb": "group"}),
    ("absorb", "Panel", {"missing": "drop", "effects": "twoway"}),
    ("unobserved", "", {"missing": "unobserved"}),
    ("unobserved", "Panel", {"missing": "unobserved", "whole_rows": True}),
    ("random", "Panel", {"effects": "random"}),
    ("random_kkp", "Panel", {"effects": "random_kkp"}),
    ("dynamic", "Panel", {"dynamic": "time", "years": 4}),
]


@pytest.mark.filterwarnings("ignore::spreg_eff.exceptions.SpatialWarning")
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(("option", "prefix", "options"), CASES)
def test_each_option_answers_or_refuses_as_the_manual_says(
    option, prefix, options, name, monkeypatch
):
    monkeypatch.setattr(se.results._plots, "_DEPTH", 0.1)
    model = attempt(lambda kind: gaussian_model(kind, **options), prefix + name)
    for estimator, fit in ESTIMATORS.items():
        result = model and attempt(fit, model)
        expected = FAMILIES[name] in BY_OPTION[option].get(estimator, "")
        assert (result is not None) == expected, estimator
        for method, call in (ALWAYS | METHODS).items() if expected else ():
            answer = attempt(call, result)
            assert answer is None or np.isfinite(np.asarray(answer, dtype=float)).all(), method
            entry = UNDER_OPTION.get(method, {}).get(option, "")
            works = method in (*ALWAYS, "test_heteroskedasticity")
            if method == "rsquared":
                has_it = FAMILIES[name] == "plain" and "random" not in option
                assert (answer is not None) == has_it or "whole_rows" in options, method
            elif estimator == "fit":
                has_likelihood = "Log-likelihood" in str(result)
                assert has_likelihood or "SAR" in name or name == "SDM"
                works |= has_likelihood if entry == "some" else entry == "yes"
                works &= bool(prefix) or method not in (*OF_PANELS, "entity_effects")
                assert (answer is not None) == works, method
            elif method in ALWAYS or (
                estimator == "robust" and BY_METHOD[method]["robust"] == "yes"
            ):
                assert answer is not None, (estimator, method)
