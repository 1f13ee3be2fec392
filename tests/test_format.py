"""Files of each format version, which every later release must open.

``python -m tests.test_format`` writes those of the newest version that are absent. Never
replace one.
"""

import pickle
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spreg_eff as se
from tests.support import DATA, columbus_model, dataset, oecd_model

FOLDER = DATA / "format1"


def damp(values):
    return values / (10 + values)


def cross_section():
    data = dataset("columbus")
    frame = data.frame.assign(side=np.where(data.frame["X"] > 39, "east", "west"))
    formula = "CRIME ~ np.log(HOVAL) + damp(INC) + side + C(CP)"
    return se.SAR.from_formula(formula, frame, w=data.w, durbin=["damp(INC)"]).fit()


def odd_labels():
    """Every kind of label that the format has a tag for, and a distribution stored as a table."""
    data, days = dataset("columbus"), pd.date_range("2020-03-01", periods=49)
    levels = [days, days.tz_localize("Europe/Paris"), days.date, days.to_period("Y")]
    frame = data.frame.assign(band=pd.cut(data.frame["X"], 2)).set_axis(
        pd.MultiIndex.from_arrays(levels)
    )
    dist = se.distributions.FromQuantile(stats.logistic.ppf)
    return se.SAR.from_formula("CRIME ~ INC + band", frame, w=data.w, ids="NEIG", dist=dist).fit(
        cov_type="qml"
    )


FITS = {
    "cross_section.zip": cross_section,
    "panel.zip": lambda: oecd_model(years=(1971, 1975), effects="twoway", model=se.PanelSAR).fit(),
    "odd_labels.zip": odd_labels,
    "student.pickle": lambda: columbus_model(dist="t").fit(cov_type="qml"),
    "restricted_without_data.zip": lambda: columbus_model(dist=stats.logistic).fit_constrained(
        "INC = -1", cov_type="qml"
    ),
    "adaptive.zip": lambda: columbus_model().fit_adaptive(terms=2),
    "indirect_ols.zip": lambda: columbus_model().fit_indirect(),
    "indirect_ml.zip": lambda: columbus_model().fit_indirect(base="ml"),
}


def weighted_panel():
    weights = 1 + np.arange(120) % 7
    return oecd_model(se.PanelSDM, (1971, 1975), effects="pooled", var_weights=weights).fit()


def event_study():
    formula = "inv ~ sav + I(1.0 * (iso < 'G')):C(year, Treatment(1973))"
    return oecd_model(se.PanelSDM, (1971, 1975), formula, durbin=["sav"], effects="twoway").fit()


FITS_2 = {
    "weighted.zip": lambda: columbus_model(se.SARAR, var_weights="HOVAL").fit(),
    "weighted_panel.zip": weighted_panel,
    "event_study.zip": event_study,
    "skewed.pickle": lambda: columbus_model(dist="sas").fit(),
    "robust.zip": lambda: columbus_model().fit_robust(np.arange(49) // 2),
    "rank.zip": lambda: columbus_model().fit_rank(),
    "student_panel.zip": lambda: oecd_model(se.PanelSAR, (1971, 1975), dist="t").fit(),
}


def with_gaps(model, column="sav", **options):
    frame = dataset("oecd").frame.query("1971 <= year <= 1975")
    frame = frame.assign(**{column: frame[column].where(np.arange(120) % 11 != 4)})
    options = {"w": dataset("oecd").w, "entity": "iso", "time": "year"} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", se.exceptions.SampleWarning)
        return model.from_formula("inv ~ sav", frame, **options)


def absorbed():
    data = dataset("columbus")
    frame = data.frame.assign(side=np.where(data.frame["X"] > 39, "east", "west"))
    absorb = ["CP:side", np.arange(49) % 3]
    return se.SAR.from_formula("CRIME ~ INC + HOVAL", frame, w=data.w, absorb=absorb).fit()


def changing_weights():
    w = dataset("oecd").w.sparse.toarray()
    given = {year: w ** (1 + (year - 1971) / 4) for year in range(1971, 1976)}
    return oecd_model(se.PanelSAR, (1971, 1975), w=given, normalize="row", align="position").fit()


def dynamic(**options):
    return oecd_model(se.PanelSDM, (1971, 1980), dynamic=True, **options)


FITS_3 = {
    "absorbed.zip": absorbed,
    "absorbed_robust.zip": lambda: columbus_model(absorb=np.arange(49) % 12).fit_robust(),
    "dropped.zip": lambda: with_gaps(se.PanelSAR, missing="drop", effects="twoway").fit(),
    "unobserved_outcomes.zip": lambda: with_gaps(se.PanelSAR, "inv", missing="unobserved").fit(),
    "unobserved_rows.zip": lambda: with_gaps(se.PanelSDM, missing="unobserved").fit(),
    "changing_weights.zip": changing_weights,
    "dynamic.zip": lambda: dynamic().fit(),
    "dynamic_plain.zip": lambda: dynamic(effects="twoway").fit(adjust=False),
    "dynamic_corrected.pickle": lambda: dynamic().fit_bias_corrected(),
    "random.zip": lambda: oecd_model(years=(1971, 1975), effects="random").fit(),
    "random_kkp.zip": lambda: oecd_model(years=(1971, 1975), effects="random_kkp").fit(),
    "random_moments.zip": lambda: oecd_model(effects="random_kkp").fit_2sls(),
    "regimes.zip": lambda: columbus_model(
        formula="CRIME ~ INC",
        regimes="CP",
        durbin=["HOVAL"],
        w_durbin=dataset("columbus").w.transform("b"),
    ).fit(),
    "car.zip": lambda: columbus_model(se.CAR, var_weights="HOVAL").fit(),
    "instruments_without_data.zip": lambda: columbus_model().fit_2sls(
        endogenous="HOVAL", instruments="DISCBD"
    ),
}
ALL_FITS = FITS | FITS_2 | FITS_3


def opened(name):
    version = 3 if name in FITS_3 else 2 if name in FITS_2 else 1
    path = DATA / f"format{version}" / name
    return pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else se.load(path)


@pytest.mark.parametrize("name", [*list(FITS)[:5], *FITS_2, *FITS_3])
def test_file_agrees_with_a_new_fit(name):
    old, new = opened(name), ALL_FITS[name]()
    assert old.params.index.equals(new.params.index)
    assert_allclose([old.params, old.bse], [new.params, new.bse], rtol=1e-4)
    assert old.df_resid == new.df_resid
    assert hasattr(old, "aic") == hasattr(new, "aic")
    if hasattr(new, "aic"):
        assert_allclose([old.aic, old.bic], [new.aic, new.bic])
    assert_allclose(
        old.impacts().to_frame().iloc[:, :6], new.impacts().to_frame().iloc[:, :6], rtol=1e-4
    )
    assert_allclose(old.distribution.ppf(0.9), new.distribution.ppf(0.9), rtol=1e-4)
    spatial = "rho" if name == "car.zip" else "lambda"
    assert re.search(rf"{spatial} +{old.params[spatial]:.4f}", str(old))
    if name != "restricted_without_data.zip":  # which has neither the number nor the data
        assert_allclose(old.pseudo_rsquared(), new.pseudo_rsquared(), rtol=1e-4)
    if "without_data" not in name:
        assert old.predict().index.tolist() == new.predict().index.tolist()
        assert_allclose(old.predict(), new.predict(), rtol=1e-4)
        assert_allclose(old.model.fit().params, new.model.fit().params, 1e-5)


def test_formula_still_works():
    old, new = opened("cross_section.zip"), cross_section()
    found, expected = (res.impacts("variable").to_frame() for res in (old, new))
    assert found.index.tolist() == ["INC", "HOVAL", "CP[1 vs 0]", "side[west vs east]"]
    assert_allclose(found.iloc[:, :6], expected.iloc[:, :6], rtol=1e-4)
    changed = dataset("columbus").frame.assign(side="east", INC=12.0)
    assert_allclose(old.predict(changed), new.predict(changed), rtol=1e-4)


def test_panel_still_places_new_rows():
    old, frame = opened("panel.zip"), dataset("oecd").frame.query("year == 1973")
    assert_allclose(old.predict(frame[::-1]), old.predict()[frame.index[::-1]])
    assert old.time_effects.index.tolist() == [1971, 1972, 1973, 1974, 1975]


@pytest.mark.parametrize("name", list(FITS)[5:])
def test_estimators_still_plot(name):
    old = opened(name)
    figure = old.plot_score() if name == "adaptive.zip" else old.plot_binding()
    assert np.isfinite(figure.axes[0].lines[0].get_xydata()).all()


def test_a_loc_beside_one_island_is_kept():
    # The first release gave this SEM with dist="t" a loc, which a new model would not have.
    old = opened("one_island.zip")
    assert old.param_names == ["Intercept", "INC", "rho", "loc", "scale", "t.df"]
    assert_allclose(old.model.loglike(old.params), old.llf)
    assert np.isfinite(old.predict()).all()
    assert "-" not in str(old).split("\nloc")[1].split()[2:4]  # its z statistic and p-value


def test_version_2_keeps_the_weights_and_the_omissions():
    frame = dataset("columbus").frame.assign(HOVAL=50.0)
    found, expected = opened("weighted.zip"), FITS_2["weighted.zip"]()
    assert_allclose(found.get_prediction(frame).se_obs, expected.get_prediction(frame).se_obs, 1e-4)
    rows = dataset("oecd").frame.query("year == 1973")
    study = opened("event_study.zip")
    assert_allclose(study.predict(rows), study.predict()[rows.index])


def test_version_2_keeps_the_clusters():
    found, expected = opened("robust.zip"), FITS_2["robust.zip"]()
    assert_allclose(found.conf_int()[:-1], expected.conf_int()[:-1], rtol=1e-4)
    assert_allclose(
        found.conf_int().loc["sigma2"].mean(), found.params["sigma2"]
    )  # as it was saved
    assert_allclose(
        found.score_test("INC = -1").pvalue, expected.score_test("INC = -1").pvalue, 1e-4
    )


def test_version_3_keeps_the_groups_the_gaps_and_the_start():
    frame = dataset("columbus").frame.assign(CP=1, side="west")
    found, expected = opened("absorbed.zip"), FITS_3["absorbed.zip"]()
    assert_allclose(found.predict(frame), expected.predict(frame), rtol=1e-4)
    future = dataset("oecd").frame.query("1981 <= year <= 1983")
    found, expected = opened("dynamic.zip"), FITS_3["dynamic.zip"]()
    assert_allclose(found.predict(future), expected.predict(future), rtol=1e-4)
    for name, call in {
        "unobserved_outcomes.zip": lambda res: res.predict(kind="blup"),
        "absorbed_robust.zip": lambda res: res.score_test("lambda = 0").pvalue,
        "dynamic_corrected.pickle": lambda res: res.impacts(horizon="long").to_frame(),
        "random.zip": lambda res: res.test_hausman().statistic,
        "random_kkp.zip": lambda res: res.entity_effects,
        "regimes.zip": lambda res: [*res.predict(frame), res.test_regimes().statistic],
        "car.zip": lambda res: res.predict(kind="blup"),
        "instruments_without_data.zip": lambda res: res.test_overidentification().statistic,
    }.items():
        assert_allclose(call(opened(name)), call(FITS_3[name]()), rtol=1e-3)


def test_files_hold_only_json_and_arrays():
    for path in DATA.glob("format*/*.zip"):
        with zipfile.ZipFile(path) as archive:
            assert all(re.fullmatch(r"manifest\.json|\d+\.npy", n) for n in archive.namelist())
            assert not re.search(
                r'"(/|[A-Z]:\\)|spreg_eff\.', archive.read("manifest.json").decode()
            )


if __name__ == "__main__":
    for name, make in FITS_3.items():
        if (path := DATA / "format3" / name).exists():
            continue
        if path.suffix == ".pickle":
            path.write_bytes(pickle.dumps(make(), protocol=4))
        else:
            make().save(path, remove_data="without_data" in name)
