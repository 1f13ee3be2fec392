"""The Gaussian SARAR likelihood written out with dense matrices, as a check on the package."""

import numpy as np
from scipy import linalg, optimize


class DenseModel:
    """R (S y - X beta) = v for stacked observations, with full matrices W and M."""

    def __init__(self, y, x, w, m=None):
        self.y, self.x = np.asarray(y, float), np.asarray(x, float)
        self.w, self.m = w, w if m is None else m
        self.eye = np.eye(len(self.y))
        self._roots = linalg.eigvals(self.w), linalg.eigvals(self.m)

    def loglike(self, beta, lam, rho, sigma2):
        lag, error = self.eye - lam * self.w, self.eye - rho * self.m
        v = error @ (lag @ self.y - self.x @ beta)
        jacobian = np.linalg.slogdet(lag)[1] + np.linalg.slogdet(error)[1]
        return jacobian - len(v) / 2 * np.log(2 * np.pi * sigma2) - v @ v / (2 * sigma2)

    def profile(self, lam, rho):
        """The highest log-likelihood at these lambda and rho, with its beta and sigma2."""
        target = self.y - lam * (self.w @ self.y)
        target, x = target - rho * (self.m @ target), self.x - rho * (self.m @ self.x)
        beta = np.linalg.lstsq(x, target, rcond=None)[0]
        sigma2 = np.mean((target - x @ beta) ** 2)
        jacobian = np.log(np.abs((1 - lam * self._roots[0]) * (1 - rho * self._roots[1]))).sum()
        return jacobian - len(target) / 2 * (np.log(2 * np.pi * sigma2) + 1), beta, sigma2

    def maximize(self, lams, rhos):
        """lambda and rho at the best grid point, polished. A single value stays fixed."""
        values = np.array([[self.profile(lam, rho)[0] for rho in rhos] for lam in lams])
        i, j = np.unravel_index(values.argmax(), values.shape)
        start, free = np.array([lams[i], rhos[j]], float), np.array([len(lams), len(rhos)]) > 1

        def placed(moving):
            point = start.copy()
            point[free] = moving
            return point

        found = optimize.minimize(
            lambda moving: -self.profile(*placed(moving))[0],
            start[free],
            method="Nelder-Mead",
            options={"xatol": 1e-8, "fatol": 1e-12},
        )
        return placed(found.x)

    def score_forms(self, beta, lam, rho, sigma2):
        """Pairs (c, D) with score = c'v + v'Dv - E v'Dv, for beta, lambda, rho and sigma2."""
        error = self.eye - rho * self.m
        g = self.w @ np.linalg.inv(self.eye - lam * self.w)
        forms = [(column, 0 * self.eye) for column in (error @ self.x).T]
        forms.append((error @ g @ self.x @ beta, error @ g @ np.linalg.inv(error)))
        forms.append((0 * self.y, self.m @ np.linalg.inv(error)))
        forms.append((0 * self.y, self.eye / (2 * sigma2)))
        return [(c / sigma2, d / sigma2) for c, d in forms]


def forms_covariance(forms, sigma2, third=0.0, fourth=0.0):
    """Kelejian and Prucha's (2001) covariance, with the errors' third and fourth cumulants."""
    return np.array(
        [
            [
                sigma2 * a @ b
                + sigma2**2 * np.sum(p * (q + q.T))
                + third * (a @ np.diag(q) + b @ np.diag(p))
                + fourth * np.diag(p) @ np.diag(q)
                for b, q in forms
            ]
            for a, p in forms
        ]
    )
