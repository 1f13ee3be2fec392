"""Moment estimators and panel LM tests from spreg.

Run with spreg installed, as ``python -m tests.data.make_reference_moments``.
"""

import json
from functools import partial

import numpy as np
import spreg
from libpysal.weights import full2W
from scipy import linalg

from tests.support import DATA, dataset, dense


def estimates(fit):
    return {"params": fit.betas.ravel().tolist(), "bse": np.sqrt(np.diag(fit.vm)).tolist()}


def columbus():
    data = dataset("columbus")
    w = full2W(dense(data.w))
    y, both, income, value, distance = (
        data.frame[names].to_numpy()
        for names in (["CRIME"], ["INC", "HOVAL"], ["INC"], ["HOVAL"], ["DISCBD"])
    )
    endogenous = {"y": y, "x": income, "yend": value, "q": distance}
    fits = {
        "SEM HC0": spreg.GM_Error_Het(y, both, w),
        "SARAR HC0": spreg.GM_Combo_Het(y, both, w=w, w_lags=2),
        "Linear nonrobust endogenous": spreg.TSLS(**endogenous, sig2n_k=True),
        "SAR nonrobust endogenous": spreg.GM_Lag(**endogenous, w=w, w_lags=2, sig2n_k=True),
        "SAR HC0 endogenous": spreg.GM_Lag(**endogenous, w=w, w_lags=2, robust="white"),
        "SARAR HC0 endogenous": spreg.GM_Combo_Het(**endogenous, w=w, w_lags=2),
    }
    fits |= {
        "SEM efficient": spreg.GM_Error_Hom(y, both, w),
        "SEM efficient endogenous": spreg.GM_Endog_Error_Hom(**endogenous, w=w),
        "SARAR efficient lags=1": spreg.GM_Combo_Hom(y, both, w=w),
        "SARAR efficient": spreg.GM_Combo_Hom(y, both, w=w, w_lags=2),
        "SARAR efficient endogenous lags=1": spreg.GM_Combo_Hom(**endogenous, w=w),
    }
    for order in (1, 3):
        lags = {"w": w, "w_lags": order}
        fits |= {
            f"SAR nonrobust lags={order}": spreg.GM_Lag(y, both, **lags, sig2n_k=True),
            f"SDM nonrobust lags={order}": spreg.GM_Lag(y, both, **lags, slx_lags=1, sig2n_k=True),
            f"SAR HC0 endogenous lags={order}": spreg.GM_Lag(**endogenous, **lags, robust="white"),
            f"SARAR HC0 lags={order}": spreg.GM_Combo_Het(y, both, **lags),
        }
    return {name: estimates(fit) for name, fit in fits.items()}


def panel_tests():
    """spreg's tests are for pooled data, so it gets the data with the entity effects removed.

    It also adds an intercept. Appending the data's negative makes that zero, and doubles each
    statistic. Its panel_LMlag squares a trace that the other three multiply by T: not used.
    """
    spreg.diagnostics_panel.OLS = partial(spreg.OLS, sig2n_k=False)  # the ML variance
    data = dataset("oecd")
    wide = data.frame.query("1971 <= year <= 1985").pivot(index="year", columns="iso")
    contrasts = np.vstack([linalg.helmert(15), -linalg.helmert(15)])
    y, x = (
        (contrasts @ wide[name][data.w.unique_ids].to_numpy()).reshape(-1, 1)
        for name in ("inv", "sav")
    )
    tests = {
        "lm_error": spreg.panel_LMerror,
        "robust_lm_error": spreg.panel_rLMerror,
        "robust_lm_lag": spreg.panel_rLMlag,
    }
    return {name: test(y, x, full2W(dense(data.w)))[0] / 2 for name, test in tests.items()}


if __name__ == "__main__":
    found = {"source": f"spreg {spreg.__version__}", "columbus": columbus(), "oecd": panel_tests()}
    (DATA / "reference_moments_spreg.json").write_text(json.dumps(found, indent=1) + "\n")
