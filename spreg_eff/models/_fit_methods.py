"""A method for each estimator. Each passes the likelihood on to the layer below."""

from dataclasses import replace
from typing import Any

from .._messages import announce, check_choice, check_count
from .._typing import Seed
from ..base._model import (
    BaseModel,
    admissible_vector,
    contents_of,
)
from ..covariances._kinds import choose_covariance
from ..covariances._options import Options, in_fitted_rows
from ..diagnostics._rounding import check_rounding, least_squares_notes
from ..estimators import (
    _adaptive,
    _bias_corrected,
    _gmm,
    _indirect,
    _ml,
    _ols,
    _onestep,
    _random_moments,
    _rank,
    _robust,
    _twostage,
)
from ..estimators._estimate import Estimate
from ..estimators._instruments import Instrumenting
from ..exceptions import UnsupportedError
from ..likelihood._problem import Problem
from ..likelihood._restriction import Restriction
from ..likelihood._within import within
from ..linalg._threads import one_thread
from ..results import SpatialResults
from ..results._counts import NamesAndCounts
from ..sample._namespace import caller_namespace


class FitMethods(BaseModel):
    def _results(self, estimate: Estimate) -> SpatialResults:
        if estimate.method == "ols":
            notes = least_squares_notes(self._problem)
        else:
            is_plain = self._problem.lik.is_normal and estimate.method == "ml"
            notes = check_rounding(self._problem, is_plain)
        estimate = replace(estimate, notes=(*estimate.notes, *notes))
        announce(estimate.notes)
        return SpatialResults(self, estimate, NamesAndCounts.of(type(self).__name__, self._problem))

    def _options(self, cov_kwds: Any, problem: Problem | None = None) -> Options:
        return Options.of(cov_kwds, problem or self._problem, contents_of(self).frame)

    @one_thread()
    def fit(
        self,
        start_params: Any = None,
        *,
        cov_type: str | None = None,
        maxiter: int = _ml.MAXITER,
        disp: Any = False,
        cov_kwds: dict[str, Any] | None = None,
        adjust: bool = True,
    ) -> SpatialResults:
        """Maximum likelihood under the model's distribution, free of the bias from any effects.

        Parameters
        ----------
        start_params : array_like, optional
            Tried in addition to the built-in search for the global maximum.
        cov_type : {"nonrobust", "oim", "qml", "jackknife", "HC0"}, optional
            The expected information (the default for the normal), the observed information, the
            sandwich that holds under any i.i.d. errors, or that sandwich widened for the fitting of
            the density (the default otherwise). ``"HC0"`` is for ``Linear`` and ``SLX``; elsewhere,
            and for clusters, see `fit_robust`.
        maxiter : int
        disp : bool
            Accepted as in statsmodels; the fit is always silent.
        cov_kwds : dict, optional
            None of these covariances takes any. Those of `fit_ols` and `fit_2sls` do.
        adjust : bool
            Absorbed effects, gaps and time lags bias maximum likelihood, so by default each score
            has its mean subtracted. False estimates the effects as parameters, as dummies would.
            A static, balanced panel gets Lee and Yu's likelihood either way.

        Returns
        -------
        SpatialResults

        References
        ----------
        Lee (2004); Lee and Yu (2010); Jin and Wang (2023). For the adjusted score compare Yang
        (2018), and Meng and Yang (2021).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> res = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w, dist="t").fit()
        >>> res.params[["lambda", "t.df"]].round(3).tolist()
        [0.469, 3.256]
        """
        check_count("maxiter", maxiter, 0)
        check_choice("adjust", adjust, (True, False))
        lik = self._problem.lik if adjust else self._problem.lik.unadjusted()
        choose_covariance(cov_type, _ml.ml_traits(lik), lik, self._options(cov_kwds))
        start = None if start_params is None else admissible_vector(lik, start_params)
        return self._results(_ml.fit_ml(lik, cov_type, None, start, maxiter))

    @one_thread()
    def fit_constrained(
        self, constraints: Any, *, cov_type: str | None = None, maxiter: int = _ml.MAXITER
    ) -> SpatialResults:
        """Maximum likelihood under linear restrictions.

        Parameters
        ----------
        constraints : str, dict or arrays
            As for ``wald_test``, such as ``"rho = 0"`` or ``"INC = HOVAL, lambda = 0.5"``.
        cov_type, maxiter
            As for `fit`.

        Returns
        -------
        SpatialResults

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> model = se.SARAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w)
        >>> round(model.fit_constrained("rho = 0").llf, 3)
        -182.39
        """
        check_count("maxiter", maxiter, 0)
        lik = self._problem.lik
        return self._results(
            _ml.fit_ml(lik, cov_type, Restriction.on(lik, constraints), None, maxiter)
        )

    @one_thread()
    def fit_onestep(
        self,
        *,
        start: str = "ml",
        steps: int | None = None,
        ranks: bool = False,
        cov_type: str | None = None,
    ) -> SpatialResults:
        """Le Cam's one-step estimator under the model's distribution.

        Parameters
        ----------
        start : {"ml", "2sls", "gmm"}
            The preliminary estimator; ``"ml"`` is the Gaussian fit. The distribution starts from
            least squares on the residuals' 5%, 10%, ..., 95% quantiles.
        steps : int, optional
            By default the steps are repeated until they converge. ``steps=1`` is the paper's single
            step.
        ranks : bool
            Evaluate the score at the quantiles of the residuals' ranks. It takes one step unless
            `steps` says otherwise.
        cov_type : str, optional
            As for `fit`. With a set number of steps the default, ``"jackknife"``, adds the distance
            to the maximum, and ``"nonrobust"`` is the paper's information matrix.

        Returns
        -------
        SpatialResults

        References
        ----------
        Debarsy, Verardi and Vermandele (2025).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> model = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w, dist="t")
        >>> round(float(model.fit_onestep().params["lambda"]), 3)
        0.469
        """
        return self._results(
            _onestep.fit_onestep(self._problem.lik, start, steps, bool(ranks), cov_type)
        )

    @one_thread()
    def fit_adaptive(
        self, *, terms: int | str = "auto", basis: str = "bounded", cov_type: str | None = None
    ) -> SpatialResults:
        """One Newton step from Gaussian ML, with the errors' score estimated by a series.

        Its z statistic for a spatial parameter is the adaptive Wald test.

        Parameters
        ----------
        terms : int or "auto"
            The number of series terms; by default chosen by cross-validation.
        basis : {"bounded", "power"}
            Powers of z / sqrt(1 + z^2), or of z.
        cov_type : {"jackknife", "qml"}, optional
            The default allows for the fitting of the score, and for what one step leaves of the
            start's error. ``"qml"`` ignores both, and in a pure model is the paper's formula.

        Returns
        -------
        SpatialResults

        References
        ----------
        Lee and Robinson (2020).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> res = se.SAR.from_formula("CRIME ~ 1", data.frame, w=data.w).fit_adaptive(terms=4)
        >>> round(float(res.params["lambda"]), 4)
        0.7365
        """
        return self._results(_adaptive.fit_adaptive(self._problem.lik, terms, basis, cov_type))

    @one_thread()
    def fit_rank(self, *, cov_type: str | None = None) -> SpatialResults:
        """An estimator in the ranks of the residuals, which is efficient under any smooth density.

        It starts from Gaussian ML, and estimates the errors' score with a kernel. The intercept is
        a median, if it shifts all the innovations alike.

        Parameters
        ----------
        cov_type : {"jackknife", "qml"}, optional
            The default allows for the fitting of the score, and ``"qml"`` does not.

        Returns
        -------
        SpatialResults

        References
        ----------
        After Debarsy, Verardi and Vermandele (2024), as their 2025 paper describes it.

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> res = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit_rank()
        >>> round(float(res.params["lambda"]), 2)
        0.53
        """
        return self._results(_rank.fit_rank(self._problem.lik, cov_type))

    @one_thread()
    def fit_indirect(
        self,
        *,
        base: str = "ols",
        binding: str = "analytic",
        reps: int | None = None,
        rng: Seed = None,
        cov_type: str | None = None,
    ) -> SpatialResults:
        """Indirect inference: the lambda whose expected auxiliary estimate is the observed one.

        Parameters
        ----------
        base : {"ols", "ml"}
            The auxiliary estimator. From OLS, with regressors, the result stays consistent under
            heteroskedasticity.
        binding : {"analytic", "simulated"}
            How the mean of the OLS estimate is found.
        reps : int, optional
            Samples for the simulated binding function: 2,000 by default, fewer for large n.
        rng : int or Generator, optional
        cov_type : {"HC0", "qml", "nonrobust"}, optional
            By default ``"HC0"`` from OLS with regressors, and ``"qml"`` otherwise.

        Returns
        -------
        SpatialResults
            Where the binding function cannot be inverted, with a warning and no standard errors.

        References
        ----------
        Kyriacou, Phillips and Rossi (2017).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> res = se.SAR.from_formula("CRIME ~ 1", data.frame, w=data.w).fit_indirect()
        >>> round(float(res.params["lambda"]), 4)
        0.6633
        """
        check_choice("base", base, ("ols", "ml"))
        if base == "ols":
            return self._results(
                _indirect.fit_indirect_ols(self._problem.lik, binding, reps, rng, cov_type)
            )
        if binding != "analytic" or reps is not None:
            raise UnsupportedError(
                "base='ml' has an analytic binding function only. Leave out binding and reps."
            )
        return self._results(_bias_corrected.fit_indirect_ml(self._problem.lik, cov_type))

    @one_thread()
    def fit_bias_corrected(self, *, cov_type: str | None = None) -> SpatialResults:
        """Gaussian ML less its second-order bias, with the errors' skewness and kurtosis estimated.

        In a dynamic panel it is plain ML less its bias of order 1 / T, as in Stata and R.

        Parameters
        ----------
        cov_type : {"qml", "nonrobust"}, optional
            By default ``"qml"``, and in a dynamic panel ``"nonrobust"``.

        Returns
        -------
        SpatialResults

        References
        ----------
        Rilstone, Srivastava and Ullah (1996); Bao (2013); Yu, de Jong and Lee (2008).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> model = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w)
        >>> bool(model.fit_bias_corrected().params["lambda"] > model.fit().params["lambda"])
        True
        """
        return self._results(_bias_corrected.fit_bias_corrected(self._problem.lik, cov_type))

    @one_thread()
    def fit_robust(self, cluster: Any = None, *, use_correction: bool = True) -> SpatialResults:
        """Estimates and tests that hold under any variances, and any correlation within clusters.

        Under such errors maximum likelihood is inconsistent for lambda and rho. This solves its
        score equations without the terms that cause that. With equal variances it loses little.

        Parameters
        ----------
        cluster : str or array_like, optional
            A column's name, a label for each row or, in a panel, labels indexed by entity. By
            default each unit is a cluster, so a panel may have any serial correlation. Clusters
            must hold whole entities, and spatial dependence is measured between them. With
            `absorb` the default clusters hold whole groups too, if there are at least ten.
        use_correction : bool
            Enlarge the residuals for their leverage, and refer to t with one degree of freedom
            fewer than there are clusters. Without it the intervals are too short in small samples.

        Returns
        -------
        SpatialResults
            With ``score_test`` and ``score_conf_int`` for small samples. Its ``sigma2`` is the
            mean of the variances, and it has no likelihood.

        References
        ----------
        Compare Liu and Yang (2015, 2020).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.oecd()
        >>> sample = data.frame.query("1971 <= year <= 1985")
        >>> model = se.PanelSAR.from_formula(
        ...     "inv ~ sav", sample, w=data.w, entity="iso", time="year"
        ... )
        >>> round(float(model.fit().bse["sav"]), 3), round(float(model.fit_robust().bse["sav"]), 3)
        (0.04, 0.102)
        """
        check_choice("use_correction", use_correction, (True, False))
        problem = self._problem
        within(problem, "fit_robust")  # its refusals come before any about the clusters
        if cluster is not None:
            cluster = in_fitted_rows(cluster, "cluster", problem.sample, contents_of(self).frame)
        return self._results(_robust.fit_robust(problem, cluster, use_correction))

    @one_thread()
    def fit_ols(
        self,
        *,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool = True,
        allow_inconsistent: bool = False,
    ) -> SpatialResults:
        """Least squares with t and F tests, for ``Linear``, ``SLX`` and their panels.

        With `var_weights` it is weighted least squares. ``sigma2`` divides by `df_resid`.

        Parameters
        ----------
        cov_type : str, optional
            ``"nonrobust"`` (the default), ``"HC0"`` to ``"HC3"``, ``"cluster"``, ``"spatial_hac"``
            or ``"driscoll_kraay"``.
        cov_kwds : dict, optional
            For ``"cluster"``: ``groups`` (one column or two; by default a panel's entities, or the
            absorbed factor) and ``use_correction`` (true by default). For ``"spatial_hac"``:
            ``coords`` (columns or geometries), either ``bandwidth`` (in km for longitude and
            latitude) or ``k``, ``kernel`` (``"triangular"``, ``"quartic"`` or ``"parzen"``), and
            ``lonlat`` as in :func:`~spreg_eff.weights.knn`. For ``"driscoll_kraay"``: ``maxlags``.
            Columns are names, values for the rows or, in a panel, values indexed by entity.
        use_t : bool
            False refers to the normal, as statsmodels does by default under a robust covariance.
        allow_inconsistent : bool
            On a ``SAR``, an ``SDM`` or their panels, regress y on X and W y. That estimate of
            lambda is inconsistent, as its summary says: it is for teaching and for simulations.

        Returns
        -------
        SpatialResults

        References
        ----------
        MacKinnon and White (1985); Conley (1999); Driscoll and Kraay (1998). On the bias of
        lambda, Kyriacou, Phillips and Rossi (2017).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> model = se.Linear.from_formula("CRIME ~ INC + HOVAL", data.frame)
        >>> near = {"coords": ["X", "Y"], "bandwidth": 8}
        >>> round(float(model.fit_ols(cov_type="spatial_hac", cov_kwds=near).bse["INC"]), 3)
        0.425
        >>> sar = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w)
        >>> round(float(sar.fit_ols(allow_inconsistent=True).params["lambda"]), 3)
        0.557
        """
        check_choice("use_t", use_t, (True, False))
        check_choice("allow_inconsistent", allow_inconsistent, (True, False))
        options = self._options(cov_kwds, within(self._problem, "fit_ols"))
        return self._results(
            _ols.fit_ols(self._problem.lik, cov_type, options, use_t, allow_inconsistent)
        )

    def fit_2sls(
        self,
        *,
        endogenous: Any = None,
        instruments: Any = None,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        w_lags: int | str = _twostage.W_LAGS,
        efficient: bool = False,
    ) -> SpatialResults:
        """Spatial 2SLS for a lag, GM for spatial errors, and GS2SLS for both.

        The instruments are the exogenous variables and, if the model has W y, their spatial lags.
        With random effects it is the estimator of Kapoor, Kelejian and Prucha.

        Parameters
        ----------
        endogenous : str or list of str, optional
            Terms of the model that are endogenous too. Their Durbin terms follow them, and are
            instrumented by the spatial lags of `instruments`.
        instruments : str, list of str, array or DataFrame, optional
            Excluded instruments: columns of the data, formula expressions, or the values.
        cov_type : {"nonrobust", "HC0", "cluster", "spatial_hac", "driscoll_kraay"}, optional
            ``"HC0"`` allows for heteroskedasticity, in the moments for rho as well, which it
            weights efficiently. The last three are for models without rho.
        cov_kwds : dict, optional
            As for `fit_ols`.
        w_lags : int or "best"
            The highest power of W in the instruments, up to 10. ``"best"`` instruments W y by its
            mean at a first 2SLS estimate, and needs exogenous regressors. A model without a spatial
            lag of y has no use for either.
        efficient : bool
            Estimate rho a second time, with the moments weighted by their covariance, as Stata and
            sphet do. ``"HC0"`` always does, and a model without rho has nothing to weight.

        Returns
        -------
        SpatialResults
            With ``test_overidentification``, ``test_endogeneity`` and ``test_spatial``.

        References
        ----------
        Kelejian and Prucha (1998, 1999, 2010); Lee (2003); Kapoor, Kelejian and Prucha (2007);
        Drukker, Egger and Prucha (2013); Sanderson and Windmeijer (2016).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> model = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w)
        >>> round(float(model.fit_2sls().params["lambda"]), 4)
        0.4546
        >>> round(float(model.fit_2sls(w_lags="best").params["lambda"]), 4)
        0.3852
        >>> model.fit_2sls(endogenous="HOVAL", instruments="DISCBD").converged
        True
        """
        check_choice("efficient", efficient, (True, False))
        is_random = self._problem.sample.effects.is_random
        problem = self._problem if is_random else within(self._problem, "fit_2sls")
        if is_random:
            _random_moments.check_covered(problem, w_lags, efficient)
        values = None
        names: list[str] = []
        if instruments is not None:
            namespace = caller_namespace(1)
            values, names = contents_of(self).named_columns(instruments, "instruments", namespace)
        given = Instrumenting.of(problem, endogenous, values, names)
        arguments = cov_type, given, self._options(cov_kwds, problem), w_lags
        if is_random:
            return self._results(_random_moments.fit_random_moments(problem, *arguments))
        return self._results(_twostage.fit_2sls(problem.lik, *arguments, efficient))

    @one_thread()
    def fit_gmm(self, *, cov_type: str | None = None) -> SpatialResults:
        """The best GMM estimator, from linear and quadratic moments.

        Parameters
        ----------
        cov_type : {"qml", "HC0"}, optional
            ``"HC0"`` gives the robust form, which uses only moments that hold under
            heteroskedasticity.

        Returns
        -------
        SpatialResults

        References
        ----------
        Liu, Lee and Bollinger (2010); Lin and Lee (2010).

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> model = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w)
        >>> model.fit_gmm(cov_type="HC0").converged
        True
        """
        return self._results(_gmm.fit_gmm(self._problem.lik, cov_type))
