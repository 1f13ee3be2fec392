"""Panels: the same models, with effects for the units or the periods."""

from typing import Any

from ..filters import Autoregressive
from ..group_effects import panel_effects
from ..sample._layout import Layout
from ._base import SpatialModel


class _PanelModel(SpatialModel):
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        w: Any = None,
        m: Any = None,
        entity: Any = None,
        time: Any = None,
        effects: str = "entity",
        normalize: str | None = None,
        align: str = "auto",
        durbin: Any = None,
        dist: Any = "normal",
        location: bool | str = "auto",
        missing: str = "raise",
        logdet: str = "auto",
        var_weights: Any = None,
        absorb: Any = None,
        dynamic: bool | str = False,
        regimes: Any = None,
        w_durbin: Any = None,
    ) -> None:
        layout = Layout(
            w,
            m,
            normalize,
            entity,
            align,
            durbin,
            time,
            panel_effects(effects),
            var_weights=var_weights,
            absorb=absorb,
            dynamic=dynamic,
            regimes=regimes,
            w_durbin=w_durbin,
        )
        self._build(endog, exog, layout, dist, location, missing, logdet)


class PanelLinear(_PanelModel):
    """Linear regression on a panel, the starting point for ``test_spatial``.

    ``y_t = X_t beta + effects + v_t``

    The parameters are those of :class:`PanelSAR`. `w` is optional.

    References
    ----------
    Debarsy and Ertur (2010).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.oecd()
    >>> sample = data.frame.query("1971 <= year <= 1985")
    >>> model = se.PanelLinear.from_formula(
    ...     "inv ~ sav", sample, w=data.w, entity="iso", time="year"
    ... )
    >>> round(float(model.fit().params["sav"]), 3)
    0.708
    """


class PanelSLX(PanelLinear):
    """Linear regression on a panel, with spatial lags of the regressors.

    ``y_t = X_t beta + W X_t theta + effects + v_t``

    The parameters are those of :class:`PanelSAR`.

    References
    ----------
    Halleck Vega and Elhorst (2015).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.oecd()
    >>> sample = data.frame.query("1971 <= year <= 1985")
    >>> model = se.PanelSLX.from_formula("inv ~ sav", sample, w=data.w, entity="iso", time="year")
    >>> round(float(model.fit().params["W_sav"]), 3)
    0.407
    """

    _default_durbin = True


class PanelSAR(_PanelModel):
    """The spatial lag model for a panel.

    ``y_t = lambda W y_t + X_t beta + effects + v_t``

    Parameters
    ----------
    entity, time : str or array_like, optional
        The columns that identify units and periods; by default a two-level index.
    effects : {"entity", "time", "twoway", "pooled", "random", "random_kkp"}
        Fixed effects absorb a formula's intercept, and ``"pooled"`` has none. Random effects add
        the parameter ``sigma2_entity``. In Baltagi's form, ``"random"``, they stay with their unit;
        in Kapoor, Kelejian and Prucha's they spill over as the spatial errors do.
    dynamic : {False, True, "time", "spacetime"}
        For `PanelSAR` and `PanelSDM` with entity or two-way effects. ``"time"`` adds
        ``tau y_t-1``, ``"spacetime"`` adds ``eta W y_t-1``, and True both. The first period is the
        starting point, and is not fitted.
    w, m, w_durbin : weights, or a dict of them
        A dict has the weights of each period, whose units may differ.

    Notes
    -----
    The other parameters are those of :class:`SpatialModel`. A balanced panel with entity effects
    takes the normal or t as `dist`, a pooled one any, and all others the normal.

    References
    ----------
    Lee and Yu (2010); Yu, de Jong and Lee (2008); Baltagi, Song and Koh (2003); Kapoor, Kelejian
    and Prucha (2007).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.oecd()
    >>> sample = data.frame.query("1971 <= year <= 1985")
    >>> model = se.PanelSAR.from_formula("inv ~ sav", sample, w=data.w, entity="iso", time="year")
    >>> round(float(model.fit().params["sav"]), 3)
    0.614
    """

    lag_filter = Autoregressive


class PanelSDM(PanelSAR):
    """The spatial Durbin model for a panel.

    ``y_t = lambda W y_t + X_t beta + W X_t theta + effects + v_t``

    The parameters are those of :class:`PanelSAR`.

    References
    ----------
    Lee and Yu (2010).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.oecd()
    >>> sample = data.frame.query("1971 <= year <= 1985")
    >>> model = se.PanelSDM.from_formula("inv ~ sav", sample, w=data.w, entity="iso", time="year")
    >>> round(float(model.fit().params["lambda"]), 3)
    0.61
    """

    _default_durbin = True


class PanelSEM(_PanelModel):
    """The spatial error model for a panel.

    ``y_t = X_t beta + effects + u_t,  u_t = rho W u_t + v_t``

    The parameters are those of :class:`PanelSAR`.

    References
    ----------
    Lee and Yu (2010).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.oecd()
    >>> sample = data.frame.query("1971 <= year <= 1985")
    >>> model = se.PanelSEM.from_formula("inv ~ sav", sample, w=data.w, entity="iso", time="year")
    >>> round(float(model.fit().params["sav"]), 3)
    0.634
    """

    error_filter = Autoregressive


class PanelSDEM(PanelSEM):
    """The spatial Durbin error model for a panel.

    ``y_t = X_t beta + W X_t theta + effects + u_t,  u_t = rho W u_t + v_t``

    The parameters are those of :class:`PanelSAR`.

    References
    ----------
    Lee and Yu (2010).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.oecd()
    >>> sample = data.frame.query("1971 <= year <= 1985")
    >>> model = se.PanelSDEM.from_formula("inv ~ sav", sample, w=data.w, entity="iso", time="year")
    >>> round(float(model.fit().params["rho"]), 3)
    0.618
    """

    _default_durbin = True


class PanelSARAR(_PanelModel):
    """A spatial lag and autoregressive errors, for a panel.

    ``y_t = lambda W y_t + X_t beta + effects + u_t,  u_t = rho M u_t + v_t``

    The parameters are those of :class:`PanelSAR`.

    References
    ----------
    Lee and Yu (2010).

    Examples
    --------
    >>> import spreg_eff as se
    >>> data = se.datasets.oecd()
    >>> sample = data.frame.query("1971 <= year <= 1985")
    >>> model = se.PanelSARAR.from_formula("inv ~ sav", sample, w=data.w, entity="iso", time="year")
    >>> round(float(model.fit().params["sav"]), 3)
    0.638
    """

    lag_filter = Autoregressive
    error_filter = Autoregressive
