"""statsmodels' tests of linear hypotheses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from .._messages import listing
from .._typing import Array
from ..exceptions import UnsupportedError
from ..likelihood._restriction import parse
from ._base import BaseResults


class WaldTests(BaseResults):
    """The tests that need only the estimates and their covariance."""

    def _contrast(self, hypothesis: Any, cov_p: Any) -> tuple[Array, Array, Array]:
        """The hypothesis with each row in standard errors, so that rank checks ignore units."""
        matrix, values = parse(hypothesis, self.param_names)
        if cov_p is None:
            self._check_testable(matrix)
        covariance = self._estimate.covariance if cov_p is None else np.asarray(cov_p)
        variances = np.einsum("ij,jk,ik->i", matrix, covariance, matrix)
        if np.any(variances <= 1e-14 * (matrix**2 @ np.diagonal(covariance))):
            raise UnsupportedError(
                "The fit already imposes this hypothesis. Test it on the unrestricted fit."
            )
        return matrix, values, np.sqrt(variances)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """z tests of linear hypotheses such as ``"lambda = 0.5"``, as in statsmodels."""
        matrix, values, _ = self._contrast(r_matrix, cov_p)
        return self._plain.t_test(
            (matrix, values), None if cov_p is None else np.asarray(cov_p), use_t
        )

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> Any:
        """The Wald test of hypotheses such as ``"lambda = 0, rho = 0"``, as in statsmodels."""
        matrix, values, errors = self._contrast(r_matrix, cov_p)
        if invcov is None:
            matrix, values = matrix / errors[:, None], values / errors
        cov_p = None if cov_p is None else np.asarray(cov_p)
        return self._plain.wald_test(
            (matrix, values), cov_p, invcov, use_f, df_constraints, scalar is not False
        )

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """The Wald test in its F form, with `df_resid` in the denominator."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> Any:
        """A Wald test for each term of the formula and each Durbin term, as in statsmodels."""
        terms, rows = np.array(self._outline.terms, dtype=object), np.eye(len(self._outline.names))
        tests = [(term, rows[np.flatnonzero(terms == term)]) for term in dict.fromkeys(terms)]
        tests = [test for test in tests if len(test[1]) > skip_single]
        for part in combine_terms or ():
            if not (columns := [j for j, term in enumerate(terms) if part in term]):
                raise ValueError(f"No term contains {part!r}. They are {listing(terms, 30)}.")
            tests.append((part, rows[columns]))
        tests += extra_constraints or ()
        found = [self.wald_test(constraint) for _, constraint in tests]
        table = pd.DataFrame(
            [(float(test.statistic), float(test.pvalue), int(test.df_denom)) for test in found],
            [name for name, _ in tests],
            ["statistic", "pvalue", "df_constraint"],
        )
        return WaldTestResults(None, "chi2", None, table=table)

    def t_test_pairwise(
        self, term_name: str, method: str = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> Any:
        """Not available: a difference of coefficients is not a difference of effects here."""
        raise NotImplementedError(
            "t_test_pairwise compares coefficients, which in a spatial model are not effects. Use "
            "impacts(by='variable') for contrasts of levels, or t_test('a = b') for coefficients."
        )
