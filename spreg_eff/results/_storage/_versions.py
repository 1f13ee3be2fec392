"""The versions of the format, and the way from each to the next.

To change the format, add to `UPGRADES` a function that turns the state of the newest version
into that of the next. Then change the writers and readers, which know only the newest.
"""

from collections.abc import Callable

from ...likelihood._problem import UNLESS_DUPLICATE
from ._values import State


def _from_version_1(state: State) -> State:
    """Version 2 adds variance weights, omitted columns, t tests, clusters and what is tested."""
    families = []
    if (data := state["model"]["data"]) is not None:
        data["var_weights"] = None
        data["omissions"] = {"shortened": (), "relative": ()}
        families.append(data["dist"])
        if data["location"] == "auto" and data["dist"] != {"name": "normal", "kind": "built-in"}:
            data["location"] = UNLESS_DUPLICATE
    if "results" in state:
        state["results"]["estimate"]["df"] = None
        counts = state["results"]["outline"]
        del counts["is_panel"]
        counts["tested"] = tuple(
            position < counts["structural"] or name in ("loc", "sas.epsilon", "tgh.g")
            for position, name in enumerate(counts["names"])
        )
        families.append(state["results"]["distribution"]["family"])
    for family in families:
        for shape in family.get("shapes", ()):
            shape["tested"] = False
    return state


def _from_version_2(state: State) -> State:
    """Version 3 adds gaps, absorbed effects, dynamics, regimes, R-squared and the tests of 2SLS."""
    if (data := state["model"]["data"]) is not None:
        data.update(dummies=None, dynamics=None, recipe=None, regimes=None, w_durbin=())
        if data["formula"] is not None:
            data["formula"]["further"] = ()
        if data["var_weights"] is not None:
            data["var_weights"]["implied"] = None
    if "results" in state:
        state["results"].update(measures=[], tests=[])
        # With nothing listed as positive, the intervals stay those that the user saw.
        state["results"]["outline"].update(positive=(), regimes=0, coefficients=())
    return state


UPGRADES: dict[int, Callable[[State], State]] = {1: _from_version_1, 2: _from_version_2}
"""For each older version, the function that gives the state of the one after it."""


def newest_version() -> int:
    return max(UPGRADES, default=0) + 1


def upgrade(state: State, version: int) -> State:
    """The state as the newest version would hold it."""
    for older in range(version, newest_version()):
        state = UPGRADES[older](state)
    return state
