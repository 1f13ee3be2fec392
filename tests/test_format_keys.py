"""The keys that a saved file holds, and the way from one version of them to the next."""

import io
import json
import pickle
import zipfile

import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import spreg_eff as se
from spreg_eff.exceptions import FormatError
from spreg_eff.results._storage import _versions
from tests.test_format import FITS, FITS_2, FITS_3, FOLDER, opened
from tests.test_saving import rewritten, to_bytes

# Version 3. A change here needs a new version of the format.
FAMILY = "name kind shapes fixed at quantiles"
KEYS = {
    "": "model results",
    "model": "class data names",
    "model.data": "y x y_name names terms lagged index unit period unit_ids period_ids effects "
    "key_names w m normalize facts notes formula slopes dist location logdet var_weights "
    "omissions dummies dynamics recipe regimes w_durbin",
    "model.data.recipe": "x names terms source link regime",
    "model.data.regimes": "label codes levels is_column",
    "model.data.dummies": "cells stacked absorbed",
    "model.data.dummies.absorbed": "label codes levels columns exhaustive",
    "model.data.dynamics": "names initial first",
    "model.data.var_weights": "values column implied",
    "model.data.omissions": "shortened relative",
    "model.data.notes": "text warning",
    "model.data.formula": "text table further",
    "model.data.slopes": "rows notes",
    "model.data.slopes.rows": "name columns values",
    "model.data.dist": FAMILY,
    "model.data.dist.shapes": "name start lower upper tested",
    "results": "estimate details notes restriction outline digest distribution impacts measures "
    "tests",
    "results.measures": "name value",
    "results.tests": "name statistic pvalue df method null alternative note fell_back",
    "results.estimate": "method title params covariance cov_type llf converged no_se df",
    "results.details": "basis centre coefficients information base observed reps seed moments "
    "clusters centred_params centred_covariance fitted_effects",
    "results.notes": "text warning",
    "results.restriction": "matrix values",
    "results.outline": "model y_name names terms labelled tested nobs effective_nobs structural "
    "has_constant positive regimes coefficients",
    "results.digest": "facts tables notes hint",
    "results.distribution": "loc scale shape family",
    "results.distribution.family": FAMILY,
    "results.distribution.family.shapes": "name start lower upper tested",
    "results.impacts": "names values errors notes",
}


def manifest(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return json.loads(archive.read("manifest.json"))


def keys(node, path=""):
    if isinstance(node, list):
        for item in node:
            yield from keys(item, path)
    elif isinstance(node, dict):
        for key, child in node.get("dict", {}).items():
            yield path, key
            yield from keys(child, f"{path}.{key}".lstrip("."))


def test_the_keys_that_are_written():
    data = se.datasets.columbus()
    gappy = data.frame.assign(INC=data.frame["INC"].shift())
    with pytest.warns(se.exceptions.SpatialWarning):
        model = se.SAR.from_formula("CRIME ~ INC", gappy, w=data.w, missing="drop", dist=stats.t)
        fits = [model.fit(maxiter=1), *map(opened, FITS), *map(opened, FITS_2 | FITS_3)]
    written = [manifest(to_bytes(res)) for res in fits]
    assert {item["version"] for item in written} == {3}
    found = {key for item in written for key in keys(item["state"])}
    assert found == {(path, key) for path, names in KEYS.items() for key in names.split()}


@pytest.mark.parametrize("name", [name for name in FITS if name.endswith(".zip")])
def test_a_released_file_loses_no_key(name):
    released = manifest((FOLDER / name).read_bytes())
    again = manifest(to_bytes(opened(name)))
    lost = set(keys(released["state"])) - set(keys(again["state"]))
    assert lost == {("results.outline", "is_panel")}  # which the effects tell


def test_a_file_passes_through_each_later_upgrade(monkeypatch):
    def marking(mark):
        def upgrade(state):
            state["results"]["outline"]["model"] += mark
            return state

        return upgrade

    first = to_bytes(opened("adaptive.zip"))
    params = se.load(io.BytesIO(first)).params
    monkeypatch.setattr(_versions, "UPGRADES", {1: marking(" a"), 2: marking(" b")})
    for version, title in ((1, "SAR a b Results"), (2, "SAR b Results"), (3, "SAR Results")):
        loaded = se.load(rewritten(first, lambda item, v=version: item.update(version=v)))
        assert title in str(loaded)
        assert_array_equal(loaded.params, params)
        assert manifest(to_bytes(loaded))["version"] == 3
    with pytest.raises(FormatError, match="reads up to 3"):
        se.load(rewritten(first, lambda item: item.update(version=4)))


def test_the_class_that_released_pickles_of_loaded_models_name():
    named = pickle.loads(b"cspreg_eff.results._storage\n_Tabulated\n.")
    assert type(opened("odd_labels.zip").model.dist) is named
