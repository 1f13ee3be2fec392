"""Tables of several fits."""

import csv
import html
import io
import re
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import spreg_eff as se
from tests.analysis import fit, region
from tests.support import DATA, columbus_model, dataset, oecd_model

ODD = "a<b & 50%_x^2"
ODD_IN_LATEX = r"a\textless{}b \& 50\%\_x\textasciicircum{}2"


@pytest.fixture(scope="module")
def fits():
    return {
        "lag": columbus_model().fit(),
        "Durbin": columbus_model(se.SDM).fit(),
        "error": columbus_model(se.SEM, dist="t").fit(),
        "IV": columbus_model().fit_2sls(),
    }


@pytest.fixture(scope="module")
def odd_reports():
    frame, w, _ = region()
    exog = frame[["x", "z"]].set_axis([ODD, "[$\\~#{|>"], axis=1).assign(const=1.0)
    res = se.SDM(frame["y"].rename("y_$"), exog, w=w).fit()
    run = se.simulation.study(res, estimators={ODD: "fit"}, reps=2, rng=0)
    return [se.compare({ODD: res, "*": res}), res.summary(), res.impacts().summary(), run.summary()]


def test_frame_holds_each_fit(fits):
    frame = se.compare(fits).to_frame()
    assert list(frame) == list(fits)
    for name, res in fits.items():
        table = frame[name].loc["params"].unstack().loc[res.param_names]
        assert_allclose(table[["estimate", "se"]], np.c_[res.params, res.bse])
        assert (
            frame.loc[("indirect", "INC", "se"), name]
            == res.impacts().to_frame().loc["INC", "indirect_se"]
        )
    assert frame.loc[("fit", "bic", "estimate"), "error"] == fits["error"].bic
    assert frame.loc[[("fit", "aic", "estimate"), ("params", "rho", "se")], "IV"].isna().all()
    terms = list(frame.loc["params"].index.unique("term"))
    assert terms[:7] == ["Intercept", "INC", "HOVAL", "W_INC", "W_HOVAL", "lambda", "rho"]


def test_text(fits):
    text = se.compare(fits).as_text()
    assert re.search(rf"lambda +{fits['lag'].params['lambda']:.4f}\*\*\* ", text)
    assert re.search(r"Errors +normal +normal +t +any", text)
    assert not re.search(r"sigma2.*\*", text) and "nan" not in text and "differ" not in text
    plain = str(se.compare(fits, impacts=False, stars=False))
    assert "*" not in plain and "Direct" not in plain


def test_notes_on_what_is_not_comparable():
    model = columbus_model()
    other = model.clone(2 * model.endog).fit()
    assert "samples differ" in se.compare([model.fit(), other]).as_text()
    text = se.compare([model.fit_constrained("INC = 0"), oecd_model().fit()]).as_text()
    assert "samples differ" in text and "restricted to INC = 0" in text


def test_headings_arrays_and_removed_data():
    frame, w, _ = region()
    bare, arrays = (
        fit("SAR", "y ~ x", frame, w),
        se.SAR(frame["y"].to_numpy(), frame["x"].to_numpy(), w=w).fit(),
    )
    bare.remove_data()
    assert list(se.compare([bare, arrays]).to_frame()) == ["SAR (1)", "SAR (2)"]
    assert list(se.compare([bare, arrays], np.array(["a", "b"])).to_frame()) == ["a", "b"]
    with pytest.raises(ValueError, match="1 names for 2"):
        se.compare([bare, arrays], ["a"])
    for wrong in (bare, [], [arrays.model]):
        with pytest.raises(TypeError, match="list of fitted"):
            se.compare(wrong)


def rows_of(results):
    """The printed cells by their row's label."""
    text = se.compare(results, impacts=False).summary().as_csv()
    return {label: cells for label, *cells in csv.reader(io.StringIO(text, newline=""))}


def in_every_state(results):
    """As fitted, and saved with and without the data."""
    yield results
    for remove_data in (False, True):
        files = [io.BytesIO() for _ in results]
        for res, file in zip(results, files, strict=True):
            res.save(file, remove_data=remove_data)
        yield [se.load(file) for file in files]


def test_rows_for_effects_and_clusters():
    def linear(effects, **options):
        return oecd_model(se.PanelLinear, effects=effects, **options)

    two_ways = {"groups": ["iso", "year"], "use_correction": False}
    results = [
        linear("pooled").fit_ols(),
        linear("entity").fit_ols(cov_type="cluster"),
        linear("twoway").fit_ols(cov_type="cluster", cov_kwds=two_ways),
        linear("entity", absorb="year").fit_ols(cov_type="driscoll_kraay"),
        linear("random").fit(),
        oecd_model(se.PanelSEM, effects="random_kkp").fit_2sls(),
        oecd_model(se.PanelSAR, effects="time").fit_robust(),
        columbus_model().fit_robust(np.arange(49) // 4, use_correction=False),
    ]
    expected = {
        "Fixed effects": "none|entity|entity, time|entity, year|none|none|time|none",
        "Random effects": "none|none|none|none|entity (Baltagi)|entity (KKP)|none|none",
        "Clusters": "none|24 by iso|24 by iso and 15 by year|none|none|none|24 by unit|13",
    }
    for state in in_every_state(results):
        rows = rows_of(state)
        assert {label: "|".join(rows[label]) for label in expected} == expected


def test_rows_of_older_files():
    names = "format1/panel", "format2/robust", "format3/absorbed", "format3/random_moments"
    rows = rows_of([se.load(DATA / f"{name}.zip") for name in names])
    assert rows["Fixed effects"] == ["entity, time", "none", "CP:side, absorb", "none"]
    assert rows["Clusters"] == ["none", "25", "none", "none"]
    assert rows["Estimator"][-1] == "GS2SLS"


def test_names_of_groups_stay_text():
    name = f"={ODD}; 3 clusters (2 levels)"
    frame = dataset("columbus").frame.assign(**{name: np.arange(49) % 7})
    res = se.Linear.from_formula("CRIME ~ INC", frame, absorb=name).fit_ols(cov_type="cluster")
    rows = rows_of([res])
    assert rows["Fixed effects"] == [f"'{name}"] and rows["Clusters"] == [f"7 by {name}"]
    table = se.compare([res])
    assert table.as_html().count(html.escape(ODD)) == 2 and ODD not in table.as_html()
    assert table.as_latex().count(ODD_IN_LATEX) == 2 and ODD not in table.as_latex()


def test_two_stage_estimators_by_name():
    results = [
        columbus_model().fit_2sls(),
        columbus_model(se.SEM).fit_2sls(),
        columbus_model(se.SEM).fit_2sls(endogenous="HOVAL", instruments="DISCBD"),
        columbus_model(se.SARAR).fit_2sls(),
        oecd_model(se.PanelSEM, effects="random_kkp").fit_2sls(),
        oecd_model(effects="random_kkp").fit_2sls(),
    ]
    for state in in_every_state(results):
        assert rows_of(state)["Estimator"] == ["2SLS", "GM", "GS2SLS", "GS2SLS", "GM", "GS2SLS"]


def test_no_row_is_empty():
    """These fits have no likelihood, spillovers, effects or clusters."""
    results = [columbus_model(se.SEM).fit_2sls(), columbus_model(se.SEM).fit_gmm()]
    text = se.compare(results).as_text()
    assert "Direct: INC" in text and "Observations" in text
    for label in ("Log-likelihood", "AIC", "BIC", "Indirect", "effects", "Clusters"):
        assert label not in text


def test_summary_col(fits):
    frame, w, _ = region()
    arrays = se.SAR(frame["y"].to_numpy(), frame["x"].to_numpy(), w=w).fit()
    results = [*fits.values(), oecd_model().fit(), arrays]
    table = summary_col(results, info_dict={"N": lambda res: res.nobs}).tables[0]
    named = [dict(zip(res.param_names, res.params, strict=True)) for res in results]
    expected = [f"{params['lambda']:.4f}" if "lambda" in params else "" for params in named]
    assert list(table.loc["lambda"]) == expected


def test_odd_names_are_escaped(odd_reports):
    for report in odd_reports:
        assert ODD in report.as_text()
        assert html.escape(ODD) in report.as_html() and ODD not in report.as_html()
        assert ODD_IN_LATEX in report.as_latex() and ODD not in report.as_latex()


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles(odd_reports, tmp_path):
    body = "\n\\newpage\n".join(report.as_latex() for report in odd_reports)
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout


def test_the_remedy_for_impacts_of_powers_works():
    data = dataset("columbus")
    res = se.SAR.from_formula("CRIME ~ INC + I(INC**2)", data.frame, w=data.w).fit()
    assert "impacts='variable'" in se.compare([res]).as_text()
    table = se.compare([res], impacts="variable")
    assert "impacts='variable'" not in table.as_text()
    totals = table.to_frame().loc["total"].xs("estimate", level="statistic")["SAR"]
    multiplier = np.linalg.inv(np.eye(49) - res.params["lambda"] * data.w.sparse.toarray())
    slopes = res.params["INC"] + 2 * res.params["I(INC ** 2)"] * data.frame["INC"]
    assert totals.to_dict() == {"INC": pytest.approx(np.mean(multiplier @ slopes))}
    with pytest.raises(ValueError, match="'variable'"):
        se.compare([res], impacts="variables")


def test_a_variable_without_impacts_is_named():
    data = dataset("columbus")
    res = se.SAR.from_formula("CRIME ~ INC + I(INC > 15) + HOVAL", data.frame, w=data.w).fit()
    assert "'INC' left out" in " ".join(se.compare([res], impacts="variable").as_text().split())
    assert se.compare([res], impacts="column").as_text() == se.compare([res]).as_text()
