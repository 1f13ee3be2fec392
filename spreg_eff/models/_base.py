"""The class that users meet: ways to build a model, and a method for each estimator."""

import inspect
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from .._messages import announce, check_choice, check_count, listing
from .._typing import Seed
from ..base._contents import Contents
from ..base._model import (
    BaseModel,
    admissible_vector,
    assemble,
    built_in_class,
    contents_of,
    names_of,
    pose,
    with_contents,
)
from ..covariances._kinds import choose_covariance
from ..covariances._options import Options, in_fitted_rows
from ..distributions._lookup import resolve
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
from ..exceptions import DataError, UnsupportedError
from ..filters._conditional import Conditional
from ..likelihood._problem import Problem
from ..likelihood._refusals import check_problem
from ..likelihood._restriction import Restriction
from ..likelihood._within import within
from ..linalg._threads import one_thread
from ..results import SpatialResults, _storage
from ..results._counts import NamesAndCounts
from ..results._results import load
from ..sample._arrays import as_table, read_arrays
from ..sample._build import build_sample
from ..sample._formula import caller_namespace, formula_namespace
from ..sample._layout import MISSING, Layout
from ..sample._rows import choose_rows
from ..sample._source import ArraySource, FormulaSource, Source, read_design

Model = TypeVar("Model", bound="SpatialModel")


def _load_subclass(cls: type[Model], content: bytes, dist: Any) -> Any:
    """Unpickle a model of a user's class. Pickles name this function, so it must stay here."""
    state = _storage.read(content)
    with _storage.refusing_damage():
        return _storage.read_model(state.part("model"), cls, dist)


@cache
def _keywords(constructor: Any) -> list[str] | None:
    """The names of a constructor's options, or None if it takes any."""
    spec = inspect.getfullargspec(constructor)
    names = [name for name in spec.args[1:] + spec.kwonlyargs if name not in ("endog", "exog")]
    return None if spec.varkw else names


class SpatialModel(BaseModel):
    """The base class of all models: ``R(rho) (S(lambda) y - X beta) = v``.

    Parameters
    ----------
    endog : array_like
    exog : array_like, optional
        As in statsmodels, no intercept is added.
    w : libpysal W or Graph, sparse matrix, array or DataFrame
        A list of them gives a higher-order autoregressive filter.
    m : as `w`, optional
        The weights of the error filter; by default `w`.
    normalize : {None, "row", "spectral", "minmax"}
        How to scale the weights. By default they are used as given.
    ids : str or array_like, optional
        The column that holds W's ids, or those ids.
    align : {"auto", "index", "position"}
        How rows are matched to W where there are no `ids`.
    durbin : bool or list of str, optional
        Add spatial lags of all regressors but the intercept, or of the listed terms. A listed term
        that the formula lacks enters by its lag alone.
    dist : str or distribution
        ``"normal"``, ``"t"``, ``"laplace"``, ``"sas"``, ``"tgh"``, an object from
        :mod:`spreg_eff.distributions`, or a continuous ``scipy.stats`` distribution.
    location : {"auto", True, False}
        Whether a non-normal fit gets a parameter ``loc``; by default where no intercept can
        shift the innovations.
    missing : {"raise", "drop", "unobserved"}
        What missing values mean, and units of W that the data lack. ``"drop"``: they are not
        there, so W is cut to match. ``"unobserved"``: they are there and affect their neighbours.
    logdet : {"auto", "eigen", "lu", "series"}
        How the log-determinant is computed.
    var_weights : str or array_like, optional
        A column, or a value for each row, that makes the variance of a normal innovation
        ``sigma2 / weight``: such as the population behind an average.
    absorb : str, array_like or list, optional
        Factors that get an effect for each level, without dummies: columns or their values.
        ``"region:year"`` is an interaction. They take the place of the intercept.
    regimes : str or array_like, optional
        A column or its values. Each level gets its own intercept and slopes, those of the Durbin
        terms too. W, the spatial parameters and the variance are shared.
    w_durbin : as `w`, optional
        Other weights for the Durbin terms. With a list each term is lagged by each of them.

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> exog = data.frame[["INC", "HOVAL"]].assign(const=1.0)
    >>> round(float(se.SAR(data.frame["CRIME"], exog, w=data.w).fit().params["lambda"]), 3)
    0.431
    """

    _default_durbin: ClassVar[bool] = False

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        w: Any = None,
        m: Any = None,
        normalize: str | None = None,
        ids: Any = None,
        align: str = "auto",
        durbin: Any = None,
        dist: Any = "normal",
        location: bool | str = "auto",
        missing: str = "raise",
        logdet: str = "auto",
        var_weights: Any = None,
        absorb: Any = None,
        regimes: Any = None,
        w_durbin: Any = None,
    ) -> None:
        layout = Layout(
            w,
            m,
            normalize,
            ids,
            align,
            durbin,
            var_weights=var_weights,
            absorb=absorb,
            regimes=regimes,
            w_durbin=w_durbin,
        )
        self._build(endog, exog, layout, dist, location, missing, logdet)

    @one_thread()
    def _build(
        self,
        endog: Any,
        exog: Any,
        layout: Layout,
        dist: Any,
        location: Any,
        missing: str,
        logdet: str,
    ) -> None:
        name = type(self).__name__
        if layout.w is None and not (self.lag_filter or self.error_filter):
            is_list = isinstance(layout.w_durbin, list) and layout.w_durbin
            layout = replace(layout, w=layout.w_durbin[0] if is_list else layout.w_durbin)
        if layout.w is None and (self.lag_filter or self.error_filter or self._default_durbin):
            raise TypeError(f"{name} needs spatial weights: pass w=. See se.weights for builders.")
        if layout.m is not None and self.error_filter is None:
            raise TypeError(f"{name} has no error filter, so it takes no m=. See SARAR.")
        is_conditional = self.error_filter is Conditional
        if layout.m is not None and is_conditional:
            raise TypeError(f"{name} has one W, so it takes no m=. For Durbin terms see w_durbin=.")
        if layout.durbin is None:
            layout = replace(layout, durbin=self._default_durbin or layout.w_durbin is not None)
        distribution = resolve(dist)
        source: Source
        if isinstance(endog, FormulaSource):
            source = endog
            missing = endog.missing
        else:
            source = ArraySource(*read_arrays(endog, exog))
        layout = replace(
            layout,
            missing=missing,
            has_lag=self.lag_filter is not None,
            is_conditional=is_conditional,
        )
        design = read_design(source, layout)
        sample = build_sample(design, source, layout)
        kept = None
        if design.formula is not None:
            rows = design.rows[sample.has_outcome]
            # Taking every row would give a view of the caller's arrays.
            kept = (
                source.frame.copy() if len(rows) == len(source.frame) else source.frame.iloc[rows]
            )
        problem = pose(type(self), sample, distribution, location, logdet)
        check_problem(problem)
        BaseModel.__init__(self, Contents(problem, kept))
        announce(sample.notes)

    @classmethod
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        missing: str = "raise",
        eval_env: Any = 0,
        **options: Any,
    ) -> Model:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula : str
            A patsy formula. ``y ~ 1`` and ``y ~ 0`` are the pure models.
        data : DataFrame or dict
        subset : boolean mask or index labels, optional
            The rows to use. W is cut to match, and standardised again if it was before.
        missing : {"raise", "drop", "unobserved"}
            Under ``"unobserved"`` W is never cut, so rows outside `subset` count as unobserved.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where the formula finds functions and other names; by default where you call this.
            A number goes that many frames further up, and -1 gives only ``np`` and ``pd``.
        **options
            `w` and the other keywords of the class. A misspelt one raises.

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.boston()
        >>> se.SAR.from_formula("np.log(CMEDV) ~ RM + C(CHAS)", data.frame, w=data.w).param_names
        ['Intercept', 'C(CHAS)[T.1]', 'RM', 'lambda', 'sigma2']
        """
        cls._check_keywords(options)
        check_choice("missing", missing, MISSING)
        is_record_array = getattr(getattr(data, "dtype", None), "names", None)
        data = pd.DataFrame(data) if is_record_array else as_table(data)
        if not isinstance(data, pd.DataFrame):
            raise TypeError(
                "data must be a pandas DataFrame, a polars or Arrow table, or a dict of columns, "
                f"not {type(data).__name__}."
            )
        if not len(data):
            raise DataError("The data have no rows.")
        namespace = formula_namespace(eval_env)
        source = FormulaSource(formula, data, choose_rows(data, subset), namespace, missing)
        return cls(source, **options)

    @classmethod
    def _check_keywords(cls, options: dict[str, Any]) -> None:
        """Python's own error would name a base class's constructor, and offer no remedy."""
        known = _keywords(cls.__init__)
        if known is not None and (unknown := [name for name in options if name not in known]):
            raise TypeError(
                f"{cls.__name__} has no option {listing(unknown)}. It takes {listing(known, 20)}."
            )

    def clone(self: Model, endog: Any = None, *, dist: Any = None) -> Model:
        """The same model with another outcome or distribution, reusing the work on X and W.

        Parameters
        ----------
        endog : array_like, optional
            One value for each row in use, on the scale of the formula's left side. A dynamic panel
            keeps the outcomes of its first period.
        dist : str or distribution, optional

        Examples
        --------
        >>> import spreg_eff as se
        >>> data = se.datasets.columbus()
        >>> se.SAR.from_formula("CRIME ~ INC", data.frame, w=data.w).clone(dist="t").param_names
        ['Intercept', 'INC', 'lambda', 'scale', 't.df']
        """
        contents = contents_of(self)
        sample = contents.problem.sample
        if endog is not None:
            if sample.dynamics and (isinstance(endog, str) or len(endog) != len(sample.y)):
                raise UnsupportedError(
                    f"A dynamic model keeps its first period, so endog must hold the "
                    f"{len(sample.y)} later rows only. For a new first period, build it again."
                )
            values = contents.columns(endog, "endog", caller_namespace(1))
            if values.shape[1] != 1 or np.ptp(values) == 0:
                raise DataError("endog must be one column that varies.")
            y = sample.y.copy()
            y[sample.has_outcome] = values[:, 0]
            sample = replace(sample, y=y)
        problem = contents.problem.on_same_weights(
            sample, self.dist if dist is None else resolve(dist)
        )
        check_problem(problem)
        return with_contents(self, replace(contents, problem=problem))

    # The estimators. Each passes the likelihood to the layer below.

    def _results(self, estimate: Estimate) -> SpatialResults:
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
            least squares on the residuals' ventiles.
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
        values = None
        names: list[str] = []
        if instruments is not None:
            namespace = caller_namespace(1)
            values, names = contents_of(self).named_columns(instruments, "instruments", namespace)
        given = Instrumenting.of(problem, endogenous, values, names)
        arguments = cov_type, given, self._options(cov_kwds, problem), w_lags, efficient
        if is_random:
            return self._results(_random_moments.fit_random_moments(problem, *arguments))
        return self._results(_twostage.fit_2sls(problem.lik, *arguments))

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

    def __reduce__(self) -> tuple[Any, ...]:
        has_data = self.endog is not None
        parts = contents_of(self) if has_data else names_of(self)
        content = _storage.to_bytes({"model": _storage.model_state(type(self), parts, ())})
        # A user's own distribution or class is code: it travels by ordinary pickling.
        dist = self.dist if has_data and _storage.needs_its_code(self.dist) else None
        if built_in_class(type(self)) is type(self):
            return load, (content,), dist and {"dist": dist}
        return _load_subclass, (type(self), content, dist), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        """The attributes that a user's subclass has added."""
        parts = names_of(self) if self.endog is None else contents_of(self)
        ours = vars(assemble(BaseModel, parts))
        return {name: value for name, value in vars(self).items() if name not in ours}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if built_in_class(type(self)) is not type(self):
            self.__dict__.update(state)
            return
        problem = replace(self._problem, dist=state["dist"])
        BaseModel.__init__(self, replace(contents_of(self), problem=problem))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} model of {self.endog_names}; call .fit()>"
