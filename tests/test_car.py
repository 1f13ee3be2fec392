"""The conditional autoregression."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats
from statsmodels.tools.numdiff import approx_fprime

import spreg_eff as se
from spreg_eff.exceptions import UnsupportedError, WeightsError
from spreg_eff.filters._conditional import Conditional
from spreg_eff.linalg._operator import prepare
from tests.course_data import COURSES, PLACES, course_model
from tests.support import CRIME, columbus_model, dataset, delaunay, dense, row_standardized

FRAME = dataset("columbus").frame
LINKS = 1.0 * (dense(dataset("columbus").w) > 0)
X = np.column_stack([np.ones(49), FRAME["INC"], FRAME["HOVAL"]])
Y = FRAME["CRIME"].to_numpy()


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("entry", ["CAR", "CAR_weighted"])
def test_agrees_with_spatialreg(place, entry):
    expected = COURSES[place][entry]
    weights = "obs_weight" if entry == "CAR_weighted" else None
    model = course_model(se.CAR, place, binary=True, var_weights=weights)
    res = model.fit()
    assert_allclose(res.params, [*expected["beta"], expected["rho"], expected["sigma2"]], rtol=1e-5)
    assert_allclose(
        res.bse[:-1], [*expected["beta_se"], expected["rho_se_expected_dense_only"]], 1e-5
    )
    assert_allclose(res.llf, expected["llf"], rtol=1e-8)
    assert_allclose(
        model.fit(cov_type="oim").bse["rho"], expected["rho_se_observed_dense_only"], 1e-5
    )


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("links", ["binary", "distance"])
def test_a_row_standardised_w_means_its_row_sums(weighted, links):
    raw = LINKS
    if links == "distance":
        raw = dense(se.weights.inverse_distance(FRAME[["X", "Y"]], power=3, normalize=None))
        raw = raw / raw.sum(axis=1).mean()
    roots = np.sqrt(FRAME["DISCBD"].to_numpy() + 1) if weighted else np.ones(49)

    def precision(params):
        return np.outer(roots, roots) * (np.diag(raw.sum(axis=1)) - params[3] * raw) / params[4]

    def loglike(params):
        return stats.multivariate_normal(X @ params[:3], np.linalg.inv(precision(params))).logpdf(Y)

    options = {"w": row_standardized(raw), "var_weights": roots**2 if weighted else None}
    res = se.CAR(Y, X, **options).fit()
    assert_allclose(res.llf, loglike(res.params))
    assert_allclose(approx_fprime(res.params, loglike, 1e-6, centered=True) * res.bse, 0, atol=1e-4)
    found = precision(res.params)
    given_others = Y - found @ (Y - X @ res.params[:3]) / np.diagonal(found)
    assert_allclose(res.predict(kind="blup"), given_others)
    prediction = res.get_prediction()
    spread = (prediction.se_obs**2 - prediction.se_mean**2) * 45 / 49
    assert_allclose(spread, np.diagonal(np.linalg.inv(found)))
    plain = se.Linear(Y, X[:, :1], var_weights=options["var_weights"])
    assert_allclose(res.pseudo_rsquared(), -np.expm1(-2 * (res.llf - plain.fit().llf) / 49))


@pytest.mark.parametrize("rho", [-0.2, 0.0, 0.1, 0.16])
def test_a_held_rho_gives_generalised_least_squares(rho):
    precision = np.eye(49) - rho * LINKS
    residuals = Y - X @ np.linalg.solve(X.T @ precision @ X, X.T @ precision @ Y)
    covariance = residuals @ precision @ residuals / 49 * np.linalg.inv(precision)
    held = stats.multivariate_normal(cov=covariance).logpdf(residuals)
    res = course_model(se.CAR, "columbus", binary=True).fit()
    assert_allclose(res.lr_test(f"rho = {rho}").statistic, 2 * (res.llf - held))


def test_draws_have_the_precision():
    res = columbus_model(se.CAR, var_weights="HOVAL").fit()
    columns = iter(np.eye(49))
    mean = res.predict()
    shocks = [
        se.simulation.simulate(res, errors=lambda rng, size: next(columns).reshape(size)) - mean
        for _ in range(49)
    ]
    roots = np.sqrt(FRAME["HOVAL"].to_numpy())
    expected = np.outer(roots, roots) * (np.diag(LINKS.sum(axis=1)) - res.params["rho"] * LINKS)
    assert_allclose(
        np.transpose(shocks) @ shocks @ expected, res.params["sigma2"] * np.eye(49), atol=1e-6
    )


def test_unobserved_outcomes_and_restrictions():
    seen = np.arange(49) % 6 > 0
    res = se.CAR(np.where(seen, Y, np.nan), X, w=LINKS, missing="unobserved").fit()

    def loglike(params, rows=seen):
        covariance = params[4] * np.linalg.inv(np.eye(49) - params[3] * LINKS)
        return stats.multivariate_normal(X[rows] @ params[:3], covariance[rows][:, rows]).logpdf(
            Y[rows]
        )

    assert_allclose(res.llf, loglike(res.params))
    assert_allclose(approx_fprime(res.params, loglike, 1e-7, centered=True) * res.bse, 0, atol=1e-3)
    model = se.CAR(Y, X, w=LINKS)
    held = model.fit_constrained((np.eye(5)[[1]], [-1.0]))
    best = optimize.minimize(
        lambda free: -loglike(np.insert(free, 1, -1), slice(None)),
        np.delete(held.params, 1),
        method="Nelder-Mead",
        bounds=[(None, None)] * 2 + [(0, 0.169), (1, None)],
    )
    assert_allclose(held.llf, -best.fun, rtol=1e-8)


@pytest.mark.parametrize("share", [-0.9, 0.5, 0.9999])
def test_the_series_is_the_root(share):
    w = row_standardized(delaunay(1100))
    item = Conditional(prepare([w], "auto")[1])
    rho = np.array([share])
    x = np.random.default_rng(0).standard_normal((1100, 2))
    matrix = sparse.identity(1100) - share * item.weights[0]
    root = item.map(rho)
    assert_allclose(root @ (root @ x), matrix @ x, atol=1e-9)
    assert_allclose(root.T @ (root.T @ x), matrix.T @ x, atol=1e-9)
    step = 1e-4 * (1 - abs(share))
    for order in range(3):
        above, below = (item.map(rho + sign * step, (0,) * order) @ x for sign in (1, -1))
        slope = item.map(rho, (0,) * (order + 1)) @ x
        assert_allclose((above - below) / (2 * step), slope, atol=5e-3 * np.abs(slope).max())


def test_large_samples_agree_with_the_eigenvalues():
    w = row_standardized(delaunay(1500))
    x = np.column_stack([np.ones(1500), np.random.default_rng(0).standard_normal(1500)])
    truth = [1, 1, 0.95, 2]
    y = se.simulation.simulate(se.simulation.template(se.CAR, x, w=w), truth, rng=1)
    found, expected = (se.CAR(y, x, w=w, logdet=how).fit() for how in ("auto", "eigen"))
    assert_allclose(found.params, expected.params, rtol=1e-6)
    assert_allclose(found.bse, expected.bse, rtol=0.01)
    assert np.all(np.abs(found.params - truth) < 3 * found.bse)


@given(st.permutations(range(49)), st.sampled_from([1e-3, 50.0]))
def test_order_and_the_units_of_w(order, unit):
    w = pd.DataFrame(unit * LINKS, FRAME.index, FRAME.index)
    found = se.CAR.from_formula(CRIME, FRAME.iloc[list(order)], w=w).fit()
    expected = se.CAR(Y, X, w=LINKS).fit()
    assert_allclose(found.tvalues, expected.tvalues, rtol=1e-5)
    assert_allclose(found.resid.loc[FRAME.index], expected.resid, atol=1e-5)


def test_refusals():
    w = se.weights.knn(FRAME[["X", "Y"]], 4)
    with pytest.raises(WeightsError, match="both ways"):
        columbus_model(se.CAR, w=w)
    a = 1.0 * (w.sparse > 0)
    mutual = Graph.from_sparse(a.maximum(a.T), w.unique_ids)  # as the message says
    shuffled = se.CAR.from_formula(CRIME, FRAME[::-1], w=mutual).fit()
    assert_allclose(shuffled.params, se.CAR(Y, X, w=a.maximum(a.T)).fit().params, rtol=1e-6)
    with pytest.raises(WeightsError, match="falls into parts"):
        columbus_model(se.CAR, w=se.weights.inverse_distance(FRAME[["X", "Y"]], cutoff=3))
    with pytest.raises(UnsupportedError, match="Use SEM"):
        columbus_model(se.CAR, dist="t")
    with pytest.raises(TypeError, match="no m="):
        columbus_model(se.CAR, m=LINKS)
    with pytest.raises(UnsupportedError, match="unobserved"):
        columbus_model(se.CAR).fit().predict(FRAME, dataset("columbus").w)
