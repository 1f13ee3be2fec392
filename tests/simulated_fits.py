"""Maximum likelihood for thousands of simulated samples at once, without the package's code."""

import numpy as np


def _log_dets(w, points):
    """A grid over the admissible interval, and log|I - a W| / n on it."""
    eigenvalues = np.linalg.eigvals(w)
    grid = np.linspace(*(1 - 1e-4) / np.sort(eigenvalues.real)[[0, -1]], points)
    return grid, np.log(np.abs(1 - np.outer(grid, eigenvalues))).mean(axis=1)


def sar_estimates(w, lam, reps, x=None, seed=0):
    """Estimates of lambda in a cross-section whose slopes and sigma are one."""
    x = np.zeros((len(w), 0)) if x is None else x
    grid, log_dets = _log_dets(w, 1501)
    errors = np.random.default_rng(seed).standard_normal((len(w), reps))
    y = np.linalg.solve(np.eye(len(w)) - lam * w, x.sum(axis=1, keepdims=True) + errors)
    e, lagged = (item - x @ np.linalg.pinv(x) @ item for item in (y, w @ y))
    sums = np.column_stack([(e * e).sum(0), -2 * (e * lagged).sum(0), (lagged * lagged).sum(0)])
    weighted = np.vander(grid, 3, increasing=True).T * np.exp(-2 * log_dets)
    return grid[np.concatenate([(part @ weighted).argmin(1) for part in np.array_split(sums, 50)])]


def sarar_estimates(w, x, truth, reps, seed=0):
    """Rows of (slope, lambda, rho, sigma2), with M = W. `x` is units x independent periods.

    A sample enters only through the Gram matrix of y, Wy, WWy, x and Wx.
    """
    table = _log_dets(w, 20_001)
    slope, lam, rho, sigma2 = truth
    eye, rng = np.eye(len(w)), np.random.default_rng(seed)
    lag_inverse, error_inverse = np.linalg.inv(eye - lam * w), np.linalg.inv(eye - rho * w)
    found = []
    for _ in range(reps // 1000):
        errors = np.sqrt(sigma2) * rng.standard_normal((1000, *x.shape))
        y = lag_inverse @ (slope * x + error_inverse @ errors)
        columns = np.stack(np.broadcast_arrays(y, w @ y, w @ w @ y, x, w @ x), axis=1)
        columns = columns.reshape(1000, 5, -1)
        found.append(_fit(columns @ columns.swapaxes(1, 2), *table, x.size))
    return np.vstack(found)


def _fit(grams, table, log_dets, size):
    g = np.moveaxis(grams, 0, 2)[..., None, None]

    def profile(lam_at, rho_at):
        lam, rho = table[lam_at][:, :, None], table[rho_at][:, None, :]

        def product(a, b):
            """Of columns a and b, both filtered by I - rho W."""
            return g[a, b] - rho * (g[a + 1, b] + g[a, b + 1]) + rho**2 * g[a + 1, b + 1]

        xy, xx = product(0, 3) - lam * product(1, 3), product(3, 3)
        squares = product(0, 0) - lam * (2 * product(0, 1) - lam * product(1, 1)) - xy**2 / xx
        value = log_dets[lam_at][:, :, None] + log_dets[rho_at][:, None, :] - np.log(squares) / 2
        return value, xy / xx, squares / size

    rows = np.arange(len(grams))
    centre = np.full((2, len(grams)), 10_000)
    for step, reach in [(800, 12), (200, 8), (40, 8), (8, 8), (1, 8)]:
        at = np.clip(centre[:, :, None] + step * np.arange(-reach, reach + 1), 0, 20_000)
        value, slope, sigma2 = profile(*at)
        i, j = np.divmod(value.reshape(len(grams), -1).argmax(axis=1), 2 * reach + 1)
        centre = np.array([at[0, rows, i], at[1, rows, j]])
    return np.column_stack([slope[rows, i, j], *table[centre], sigma2[rows, i, j]])
