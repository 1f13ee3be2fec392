"""Plots of impacts, from the tables that `Impacts` gives."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .. import _plotting

_MOST_SCALES = 20
_STYLES = {
    "direct": (_plotting.BLUE, "o"),
    "indirect": (_plotting.ORANGE, "s"),
    "total": ("black", "^"),
}


def plot_intervals(frame: pd.DataFrame, ax: Any, alpha: float) -> Any:
    """Each variable on a scale of its own, since their units differ; or all in a given `ax`."""
    label = f"Impact, with {100 * (1 - alpha):g}% interval"
    groups = [rows for _, rows in frame.groupby(frame.index.map(_variable), sort=False)]
    if ax is not None or not 1 < len(groups) <= _MOST_SCALES:
        ax = _plotting.axes(ax, (6.0, 1.6 + 0.6 * len(frame)))
        _intervals(frame, ax)
        figure = _plotting.finish(ax, label, "Variable")
    else:
        figure = _plotting.figure(size=(6.0, 0.9 + 0.6 * len(frame) + 0.35 * len(groups)))
        panels = figure.subplots(len(groups), height_ratios=list(map(len, groups)))
        for rows, panel in zip(groups, panels, strict=True):
            _intervals(rows, panel)
            panel.spines[["top", "right"]].set_visible(False)
        panel.set_xlabel(label)
        ax = figure.axes[0]
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


def _variable(row: str) -> str:
    """A row's name less its regime, level or chosen values. Such rows share their units."""
    return re.sub(r"^[^:\[]+\[[^\]]*\]:|\[[^\]]*\]| at .*", "", row)


def _intervals(frame: pd.DataFrame, ax: Any) -> None:
    rows = np.arange(len(frame))
    ax.axvline(0, color=_plotting.GREY, linewidth=0.8)
    for (kind, (colour, marker)), shift in zip(_STYLES.items(), (-0.22, 0, 0.22), strict=True):
        ax.hlines(rows + shift, frame[f"{kind}_lower"], frame[f"{kind}_upper"], color=colour)
        ax.plot(frame[kind], rows + shift, marker, color=colour, markersize=5, label=kind.title())
    ax.set_yticks(rows, [_plotting.literal(name) for name in frame.index])
    ax.set_ylim(len(rows) - 0.5, -0.5)


def plot_paths(frame: pd.DataFrame, axes: Any, alpha: float) -> Any:
    """One panel for each variable."""
    names = frame.index.unique("variable")
    if axes is None:
        columns = min(len(names), 2)
        rows = -(-len(names) // columns)
        figure = _plotting.figure(size=(1.5 + 4.5 * columns, 3.6 * rows))
        axes = [figure.add_subplot(rows, columns, k + 1) for k in range(len(names))]
    axes = np.ravel(axes)
    if len(axes) < len(names):
        raise ValueError(
            f"ax needs an axes for each of the {len(names)} variables, as from plt.subplots(1, "
            f"{len(names)}). Or leave it out."
        )
    for name, ax in zip(names, axes, strict=False):
        path = frame.loc[name]
        periods = path.index.to_numpy(int)
        ax.axhline(0, color=_plotting.GREY, linewidth=0.8)
        for kind, (colour, marker) in _STYLES.items():
            band = path[f"{kind}_lower"], path[f"{kind}_upper"]
            ax.fill_between(periods, *band, color=colour, alpha=0.12, linewidth=0)
            style = {"marker": marker, "markersize": 4, "markevery": 1 + len(periods) // 25}
            ax.plot(periods, path[kind], color=colour, label=kind.title(), **style)
        ax.xaxis.get_major_locator().set_params(integer=True)
        label = f"Impact, with {100 * (1 - alpha):g}% interval"
        figure = _plotting.finish(ax, "Periods after a lasting change", label, name)
    return figure
