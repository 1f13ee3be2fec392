"""The cross-section models: each names its two filters."""

from ..filters import Autoregressive, Exponential, MovingAverage
from ..filters._conditional import Conditional
from ._base import SpatialModel


class Linear(SpatialModel):
    """Linear regression, the starting point for ``test_spatial``.

    ``y = X beta + v``. `w` is optional. ``sigma2`` is the ML estimate, which divides by n.

    The parameters are those of :class:`SpatialModel`.

    References
    ----------
    Anselin (1988).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.Linear.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> round(float(res.params["INC"]), 3)
    -1.597
    """


class SLX(Linear):
    """Linear regression with spatial lags of the regressors.

    ``y = X beta + W X theta + v``

    The parameters are those of :class:`SpatialModel`.

    References
    ----------
    Halleck Vega and Elhorst (2015).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.SLX.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> round(float(res.params["W_INC"]), 3)
    -1.371
    """

    _default_durbin = True


class SAR(SpatialModel):
    """The spatial autoregressive, or spatial lag, model.

    ``y = lambda W y + X beta + v``

    The parameters are those of :class:`SpatialModel`.

    References
    ----------
    Ord (1975); Lee (2004).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.SAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> round(float(res.params["lambda"]), 3)
    0.431
    """

    lag_filter = Autoregressive


class SDM(SAR):
    """The spatial Durbin model.

    ``y = lambda W y + X beta + W X theta + v``

    The parameters are those of :class:`SpatialModel`.

    References
    ----------
    LeSage and Pace (2009).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.SDM.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> round(float(res.params["lambda"]), 3)
    0.426
    """

    _default_durbin = True


class SEM(SpatialModel):
    """The spatial error model.

    ``y = X beta + u,  u = rho W u + v``

    The parameters are those of :class:`SpatialModel`.

    References
    ----------
    Ord (1975); Anselin (1988).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.SEM.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> round(float(res.params["rho"]), 3)
    0.562
    """

    error_filter = Autoregressive


class SDEM(SEM):
    """The spatial Durbin error model.

    ``y = X beta + W X theta + u,  u = rho W u + v``

    The parameters are those of :class:`SpatialModel`.

    References
    ----------
    LeSage and Pace (2009).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.SDEM.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> round(float(res.params["rho"]), 3)
    0.425
    """

    _default_durbin = True


class SARAR(SpatialModel):
    """A spatial lag with autoregressive errors, also called SAC.

    ``y = lambda W y + X beta + u,  u = rho M u + v``

    The parameters are those of :class:`SpatialModel`.

    References
    ----------
    Kelejian and Prucha (1998); Jin and Wang (2023).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.SARAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> round(float(res.params["lambda"]), 3)
    0.368
    """

    lag_filter = Autoregressive
    error_filter = Autoregressive


class CAR(SpatialModel):
    """The conditional autoregression: given its neighbours', an error has the mean ``rho W u``.

    ``y = X beta + u``, where u is normal with the precision ``(I - rho W) / sigma2``.

    W must be symmetric, or row-standardised from links A that run both ways. The precision is then
    ``(diag(neighbour counts) - rho A) / sigma2``. The roots of any `var_weights` multiply it on
    both sides. The other parameters are those of :class:`SpatialModel`, but there is no `m` or
    `dist`.

    References
    ----------
    Besag (1974).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.CAR.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> round(float(res.params["rho"]), 3)
    0.833
    """

    error_filter = Conditional


class SMA(SpatialModel):
    """Spatial moving-average errors.

    ``y = X beta + u,  u = v + rho W v``

    The parameters are those of :class:`SpatialModel`.

    References
    ----------
    Haining (1978).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.SMA.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> round(float(res.params["rho"]), 3)
    0.799
    """

    error_filter = MovingAverage


class SARMA(SpatialModel):
    """A spatial lag with moving-average errors.

    ``y = lambda W y + X beta + u,  u = v + rho M v``

    The parameters are those of :class:`SpatialModel`.

    References
    ----------
    Huang (1984); Jin and Wang (2023).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.SARMA.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> round(float(res.params["lambda"]), 3)
    0.336
    """

    lag_filter = Autoregressive
    error_filter = MovingAverage


class MESS(SpatialModel):
    """The matrix exponential spatial specification.

    ``exp(lambda W) y = X beta + u``, with ``u = v``, or ``exp(rho M) u = v`` where `m` is given.
    Positive dependence shows as a negative lambda.

    The parameters are those of :class:`SpatialModel`.

    References
    ----------
    LeSage and Pace (2007); Debarsy, Jin and Lee (2015).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.columbus()
    >>> res = se.MESS.from_formula("CRIME ~ INC + HOVAL", data.frame, w=data.w).fit()
    >>> round(float(res.params["lambda"]), 3)
    -0.521
    """

    lag_filter = Exponential
    error_filter = Exponential
    _error_needs_m = True
