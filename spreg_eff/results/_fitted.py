"""Estimates beside the model that they came from."""

from functools import cached_property

import numpy as np

from ..base._contents import Contents
from ..base._model import contents_of
from ..estimators._search import Peak
from ..exceptions import UnsupportedError
from ..likelihood._core import Likelihood
from ..likelihood._problem import Problem
from ._estimates import Estimates


class Fitted(Estimates):
    """What the methods that need the data share."""

    @property
    def _contents(self) -> Contents:
        return contents_of(self.model)

    @property
    def _problem(self) -> Problem:
        return self._contents.problem

    @cached_property
    def _lik(self) -> Likelihood:
        """The likelihood, accurate at the estimates."""
        lik = self._problem.lik
        params = self._estimate.params
        if not lik.admits_spatial(params):
            raise UnsupportedError(
                "The estimate lies outside the admissible interval, where the model has no reduced "
                "form. Use fit() or fit_gmm(), which stay inside."
            )
        if self._estimate.method == "unadjusted":
            lik = lik.unadjusted()
        return self._estimate.lik or lik.accurate_at(params)

    def _peak(self, what: str, needs_likelihood: bool = True) -> Peak:
        """The maximum of the likelihood or root of the adjusted score, where some methods hold."""
        estimate = self._estimate
        if estimate.method == "robust":
            raise UnsupportedError(
                f"{what} needs the maximum likelihood fit(), and rests on its i.i.d. errors. After "
                "fit_robust() the small-sample tests are score_test, score_conf_int, "
                "summary(inference='score') and bootstrap_test(method='wild')."
            )
        if estimate.method == "adjusted" and needs_likelihood:
            raise UnsupportedError(
                f"{what} needs a likelihood, and the adjusted score has none. Use wald_test and "
                "conf_int."
            )
        if estimate.method == "unadjusted":
            raise UnsupportedError(
                f"{what} would share the bias of plain maximum likelihood. Use fit(), whose "
                "wald_test always works."
            )
        if estimate.method not in ("ml", "adjusted"):
            raise UnsupportedError(
                f"{what} needs the maximum likelihood fit, not '{estimate.title}'. "
                "Call it on the result of fit()."
            )
        return Peak(
            self._lik,
            estimate.params,
            np.nan if estimate.llf is None else estimate.llf,
            estimate.converged,
            np.diagonal(estimate.covariance),
            estimate.restriction,
        )
