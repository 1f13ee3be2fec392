"""One Newton step from Gaussian ML with an estimated score (Lee and Robinson 2020)."""

from dataclasses import asdict

import numpy as np

from .._messages import Note
from .._typing import Array
from ..exceptions import BoundaryWarning, UnsupportedError
from ..likelihood._core import Likelihood
from ..likelihood._forms import Form, Moments, covariance, geometry, score_forms
from ..likelihood._information import residual_cumulants
from ..linalg._small import solve
from ._estimate import Estimate, require_cross_section, require_free_errors, with_variance
from ._gaussian import concentrate
from ._general import shift
from ._ml import find_peaks
from ._series_score import SeriesScore


def is_pure(lik: Likelihood) -> bool:
    """Whether y has a constant mean and one spatial parameter, as in the papers."""
    operators = lik.lag.operators + lik.error.operators
    if len(operators) != 1 or lik.x.shape[2] > 1:
        return False
    return lik.x.shape[2] == 0 or (lik.constant is not None and operators[0].row_sum is not None)


def fit_adaptive(lik: Likelihood, terms: int | str, basis: str) -> Estimate:
    require_free_errors(lik, "fit_adaptive")
    require_cross_section(lik, "fit_adaptive", "Use fit(cov_type='qml').")
    peak = find_peaks(lik)[0]
    if peak.at_bound.any() or peak.is_spurious:
        raise UnsupportedError(
            "The Gaussian fit that starts the adaptive step is at the end of the admissible "
            "interval. See fit().summary(), and check W and the model."
        )
    lik, start, at = peak.lik, peak.params, peak.lik.at
    z, columns = lik.jacobian(start)
    spread = z.std()
    errors = (z - z.mean()) / spread
    score = SeriesScore.fit(errors, terms, basis)
    psi = score(errors)
    pure = is_pure(lik)

    raw = psi @ columns[:, :-1] / spread + lik.log_dets(start).gradient[:-1]
    if pure:  # their equation 3.5 demeans y, which matters only if the rows of W differ in sum
        lag = (
            lik.lag.map(start[at.lag], (0,))
            if lik.lag.count
            else lik.error.map(start[at.error], (0,))
        )
        centred = lik.y - lik.y.mean()
        raw[-1] = -psi @ (lag @ centred).ravel() / (spread * lik.scale(start))
        raw[-1] += lik.log_dets(start).gradient[-2]
    else:  # the scale is a nuisance: remove the score's part along it
        raw[at.spatial] += lik.log_dets(start).gradient[at.spatial] * (np.mean(psi * errors) - 1)
    slopes, _, rows = _equations(lik, start, errors, psi, pure)
    step = solve(slopes, np.append(rows @ raw, np.zeros(lik.count - len(rows))))

    notes = []
    params = start + step
    params[-1] = start[-1]
    while not lik.admits_spatial(params):
        params = (start + params) / 2
        text = "The adaptive step left the admissible interval and was shortened; prefer fit()."
        notes = [Note(text, BoundaryWarning)]
    if pure:
        params = concentrate(lik, params)
    elif lik.intercept_shifts:
        params = shift(lik, params, lik.innovations(params).mean())
    params = with_variance(lik, params[:-1])

    lik = lik.accurate_at(params)
    slopes, variance, _ = _equations(lik, params, errors, psi, pure)
    covariance_matrix = solve(slopes, solve(slopes, variance).T)
    title = f"Adaptive, {score.terms} {basis} term{'s' * (score.terms > 1)}"
    details = asdict(score) | {"information": float(np.mean(psi**2))}
    return Estimate(
        "adaptive",
        title,
        params,
        covariance_matrix,
        "qml",
        notes=tuple(notes),
        details=details,
        lik=lik,
    )


def _equations(
    lik: Likelihood, params: Array, errors: Array, psi: Array, pure: bool
) -> tuple[Array, Array, Array]:
    """The slopes and variance of the estimating equations, and which psi-scores they use.

    psi informs about everything but location and scale. The intercept and sigma2 keep their
    Gaussian equations, which come last.
    """
    count, size = lik.count, lik.y.size
    scores = score_forms(lik, params)
    traces = np.zeros(count)
    traces[:-1] = 0 if pure else -lik.log_dets(params).gradient[:-1]
    centred = [
        Form(
            None if f.linear is None else f.linear - f.linear.mean(), f.map, -trace / size, f.known
        )
        for f, trace in zip(scores[:-1], traces, strict=False)
    ]
    nuisance = np.eye(count)[-1:]
    rows = np.eye(count - 1)
    if lik.constant is not None:
        nuisance = np.vstack(
            [np.append(lik.constant, np.zeros(count - len(lik.constant))), nuisance]
        )
        weight = np.abs(lik.constant) * np.abs(lik.x).max(axis=(0, 1))
        rows = np.delete(rows, weight.argmax(), axis=0)
    shape = geometry(lik, [*centred, *scores])

    information = np.mean(psi**2)
    features = np.array([psi, psi * errors])
    # The paper treats the diagonal like any other element of the matrix.
    own = np.diag([information, information + 1]) if pure else np.cov(features, bias=True)
    efficient = covariance(shape, Moments(own, information))[: count - 1, : count - 1]
    normal = covariance(shape, Moments.of_cumulants())
    actual = covariance(shape, residual_cumulants(lik, params))[count - 1 :, count - 1 :]
    adaptive_slopes = np.column_stack([rows @ efficient, np.zeros(len(rows))])
    slopes = np.vstack([adaptive_slopes, nuisance @ normal[count - 1 :, count - 1 :]])
    cross = rows @ normal[: count - 1, count - 1 :] @ nuisance.T * (not pure)
    variance = np.block(
        [[rows @ efficient @ rows.T, cross], [cross.T, nuisance @ actual @ nuisance.T]]
    )
    return slopes, variance, rows
