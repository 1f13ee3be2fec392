"""Tests of what a model assumes. Each passes the fit on to the layer below."""

from typing import Any

import pandas as pd

from .._test_result import TestResult
from .._typing import Array
from ..covariances._base import Recorded
from ..diagnostics import (
    _cross_dependence,
    _entity_effects,
    _error_hausman,
    _heteroskedasticity,
    _normality,
    _serial_correlation,
    _specification,
)
from ..diagnostics._residuals import residuals_of
from ..diagnostics._rounding import check_rounding
from ..estimators._ml import find_peaks
from ..estimators._search import Peak
from ..exceptions import UnsupportedError
from ..linalg._threads import one_thread
from ..sample._namespace import caller_namespace
from ._fitted import Fitted


class ModelTests(Fitted):
    def _fitted_peak(self, what: str) -> Peak:
        """As `_peak`, for tests of the residuals, which least squares shares with the maximum."""
        if self._estimate.method == "ols":
            check_rounding(self._problem)  # its refusal: the search holds fewer digits than fit_ols
            return find_peaks(self._problem.lik)[0]
        if self._estimate.method == "2sls":
            raise UnsupportedError(
                f"{what} needs the result of fit(). After fit_2sls see test_spatial(), "
                "test_endogeneity() and test_overidentification()."
            )
        if self._estimate.restriction is not None:
            raise UnsupportedError(
                f"{what} needs the unrestricted maximum likelihood fit, not "
                f"'{self._estimate.title}'. Call it on the result of fit()."
            )
        return self._peak(what, needs_likelihood=False)

    def _gaussian_fit(self, what: str) -> tuple[Any, Array]:
        peak = self._fitted_peak(what)
        return peak.lik, peak.params

    def test_normality(self) -> TestResult:
        """Jin and Wang's (2023) LM test that the innovations of a Gaussian fit are normal."""
        return _normality.normality_test(*self._gaussian_fit("test_normality"))

    def test_skewness(self, alternative: str = "two-sided") -> TestResult:
        """Jin and Wang's (2023) test of zero skewness, which does not assume normality."""
        return _normality.skewness_test(*self._gaussian_fit("test_skewness"), alternative)

    def test_kurtosis(self, alternative: str = "larger") -> TestResult:
        """Jin and Wang's (2023) test for excess kurtosis; one-sided by default, as theirs is."""
        return _normality.kurtosis_test(*self._gaussian_fit("test_kurtosis"), alternative)

    def test_heteroskedasticity(self, exog_het: Any = None) -> TestResult:
        """The studentised Breusch-Pagan test of the squared innovations (Koenker 1981).

        With fixed effects the default also compares the entities' variances, and reports the
        stronger of the two tests with a p-value that allows for both.

        Parameters
        ----------
        exog_het : column names, array or DataFrame, optional
            What the variance may depend on. By default the regressors.

        Returns
        -------
        TestResult

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> res = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
        >>> res.test_heteroskedasticity().pvalue < 0.01
        True
        """
        if exog_het is not None:
            exog_het = self._contents.columns(exog_het, "exog_het", caller_namespace(1))
        residuals = residuals_of(self._problem, self._estimate)
        return _heteroskedasticity.heteroskedasticity_test(residuals, exog_het)

    def test_serial_correlation(self) -> TestResult:
        """Born and Breitung's (2016) test that a panel's innovations are uncorrelated over time.

        It holds under unequal variances across entities and with few periods. The statistic is
        positive for a positive correlation, and its two-sided p-value comes from Student's t.

        Returns
        -------
        TestResult

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.oecd()
        >>> sample = data.frame.query("1971 <= year <= 1985")
        >>> model = se.PanelSARAR.from_formula(
        ...     "inv ~ sav", sample, w=data.w, entity="iso", time="year"
        ... )
        >>> round(model.fit().test_serial_correlation().statistic, 3)
        4.203
        """
        residuals = residuals_of(self._problem, self._estimate)
        return _serial_correlation.serial_correlation_test(residuals)

    @one_thread()
    def test_spatial(self, terms: int | str = "auto") -> pd.DataFrame:
        """Tests for spatial dependence that the model leaves out.

        After ``Linear`` and ``SLX`` the rows are ``moran`` (its z), ``lm_error``, ``lm_lag``,
        ``robust_lm_error``, ``robust_lm_lag``, ``lm_sarma``, ``adaptive_lm`` and ``moran_i`` (I
        itself, as in `test_moran`). Without Durbin terms there are also ``lm_wx``,
        ``robust_lm_wx``, ``robust_lm_lag_given_wx`` and ``lm_durbin``.

        After a lag model there is ``lm_error``, after an error model ``lm_lag``, and after ``SDM``
        also ``common_factor``. After ``fit_2sls`` the one row is ``anselin_kelejian``.

        A panel, or a model with absorbed effects or unobserved rows, gives the LM tests of the
        model without spatial terms, and ``remaining_lm_error`` or ``remaining_lm_lag``. A test that
        the design cannot support, such as a robust one without regressors, is left out.

        Parameters
        ----------
        terms : int or "auto"
            The number of series terms in the adaptive test.

        Returns
        -------
        DataFrame
            With the columns ``statistic``, ``df`` and ``pvalue``; all tests are two-sided.

        References
        ----------
        Anselin, Bera, Florax and Yoon (1996); Anselin and Kelejian (1997); Debarsy and Ertur
        (2010); Lee and Robinson (2020); Koley and Bera (2024).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> tests = (
        ...     se.Linear.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w)
        ...     .fit()
        ...     .test_spatial()
        ... )
        >>> round(float(tests.loc["lm_lag", "statistic"]), 3)
        9.364
        """
        if self._estimate.method == "2sls":
            needs = "one W, and no rho or absorbed effects"
            test = self._instrument_test("anselin_kelejian", "test_spatial", needs)
            return _specification.as_table({"anselin_kelejian": test})
        return _specification.spatial_tests(self._problem, self._fitted_peak("test_spatial"), terms)

    @one_thread()
    def test_moran(self, method: str | None = None, alternative: str = "two-sided") -> TestResult:
        """Moran's I of the least-squares residuals, with its p-value under normal errors.

        Parameters
        ----------
        method : {"exact", "saddlepoint", "normal"}, optional
            By default exact up to 1,000 rows, and the normal approximation beyond. The first two
            stop at 5,000 rows.
        alternative : {"two-sided", "larger", "smaller"}

        Returns
        -------
        TestResult
            Its statistic is I.

        References
        ----------
        Cliff and Ord (1972); Tiefelsdorf and Boots (1995); Tiefelsdorf (2002).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> res = se.Linear.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit_ols()
        >>> test = res.test_moran(alternative="larger")
        >>> round(test.statistic, 3), round(test.pvalue, 4)
        (0.236, 0.0038)
        """
        peak = self._fitted_peak("test_moran")
        return _specification.moran_test(self._problem, peak, method, alternative)

    def _instrument_test(self, key: str, what: str, needs: str) -> TestResult:
        estimate = self._estimate
        if estimate.method != "2sls":
            raise UnsupportedError(
                f"{what} is for instruments, not for '{estimate.title}'. Call it on the result of "
                "fit_2sls()."
            )
        if key not in estimate.tests():
            if "sigma2_entity" in self.param_names:
                needs = "a model without random effects"
            elif estimate.df is not None:
                needs += ", and more clusters or periods than it has restrictions"
            if isinstance(estimate.cov_kind, Recorded) and not estimate.tests():
                needs += ". A file in an older format has none of these tests, so fit it again"
            raise UnsupportedError(f"After fit_2sls, {what} needs {needs}.")
        return estimate.tests()[key]

    def test_overidentification(self) -> TestResult:
        """Sargan's test that the instruments are valid, if there are more than are needed.

        Under a robust `cov_type` it is the score form of Wooldridge (1995), with that covariance.

        Returns
        -------
        TestResult

        References
        ----------
        Sargan (1958); Wooldridge (1995).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> res = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit_2sls()
        >>> res.test_overidentification().df
        3
        """
        needs = "more instruments than endogenous terms"
        return self._instrument_test("overidentification", "test_overidentification", needs)

    def test_endogeneity(self) -> TestResult:
        """The Durbin-Wu-Hausman test that the terms in ``endogenous=`` are exogenous after all.

        W y stays instrumented. It is Durbin's score form, under the fit's covariance.

        Returns
        -------
        TestResult

        References
        ----------
        Durbin (1954); Wu (1973); Hausman (1978).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> model = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w)
        >>> model.fit_2sls(endogenous="HOVAL", instruments="DISCBD").test_endogeneity().df
        1
        """
        return self._instrument_test("endogeneity", "test_endogeneity", "terms in endogenous=")

    def test_cross_dependence(self) -> TestResult:
        """Pesaran's (2004) CD test that different units' innovations are uncorrelated.

        It needs no W, and finds shocks that all units share. Each pair of units counts over its
        common periods, if there are three. Time effects invalidate it, as its note then says.

        Returns
        -------
        TestResult

        Examples
        --------
        >>> import spreg_eff as se
        >>> sample = se.datasets.oecd().frame.query("1971 <= year <= 1985")
        >>> model = se.PanelLinear.from_formula("inv ~ sav", sample, entity="iso", time="year")
        >>> model.fit().test_cross_dependence().pvalue < 0.001
        True
        """
        return _cross_dependence.cross_dependence_test(residuals_of(self._problem, self._estimate))

    @one_thread()
    def test_random_effects(self) -> pd.DataFrame:
        """Baltagi, Song and Koh's five tests for entity effects and spatially correlated errors.

        They start from the pooled model with these regressors, any spatial lag, and any effects but
        the entities'. So every fit with those regressors gives the same table.

        Returns
        -------
        DataFrame
            With the columns ``statistic``, ``df`` and ``pvalue``. ``lm_entity`` (their LM1,
            one-sided) and ``lm_error`` (LM2) are z statistics that each assume the other absent.
            ``lm_joint`` (LMH) tests both against positive values. ``conditional_lm_error`` allows
            for random effects, and ``conditional_lm_entity`` for spatial errors. Without W there
            is only the first.

        References
        ----------
        Baltagi, Song and Koh (2003).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.oecd()
        >>> sample = data.frame.query("1971 <= year <= 1985").set_index(["iso", "year"])
        >>> res = se.PanelLinear.from_formula("inv ~ sav", sample, w=data.w, effects="pooled").fit()
        >>> bool(res.test_random_effects().loc["conditional_lm_entity", "pvalue"] < 0.001)
        True
        """
        return _entity_effects.random_effects_tests(self._problem)

    @one_thread()
    def test_hausman(self) -> TestResult:
        """Hausman's test of random effects against fixed ones, or of spatial errors against OLS.

        Under random effects it contrasts the slopes with those under fixed effects; if it rejects,
        use those. In other models with spatial errors and no lag it contrasts the coefficients with
        least squares; if it rejects, a term is missing, such as a lag or Durbin terms. Both
        covariances are taken at this fit's estimates, so that their difference cannot be negative.

        Returns
        -------
        TestResult

        References
        ----------
        Hausman (1978); Pace and LeSage (2008); Mutl and Pfaffermayr (2011).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.oecd()
        >>> sample = data.frame.query("1971 <= year <= 1985").set_index(["iso", "year"])
        >>> res = se.PanelSAR.from_formula("inv ~ sav", sample, w=data.w, effects="random").fit()
        >>> res.test_hausman().df
        1
        """
        peak = self._fitted_peak("test_hausman")
        if not self._problem.sample.effects.is_random:
            return _error_hausman.error_hausman_test(peak)
        return _entity_effects.hausman_test(self._problem, self._estimate)
