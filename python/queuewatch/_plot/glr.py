"""The plot of the changes that a GLR chart found."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._models import MG1
from . import common

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._charts.glr import Changes


def changes(found: Changes, ax: Axes | None) -> Axes:
    ax = common.axes(ax)
    ax.axhline(found.baseline._model.level, color=common.LIMIT, linestyle="--", linewidth=1, label="baseline")
    kept = common.thin(found.level)
    levels, alarms = found.level[kept], found.alarm_index[kept]
    ax.hlines(levels, found.change_index[kept], alarms, color=common.DATA, label="level since the change")
    ax.plot(alarms, levels, "o", color=common.ALARM, markersize=3.5, label="alarm")
    name = "Utilization" if isinstance(found.baseline, MG1) else "Mean (the observations' unit)"
    ax.set(xlabel="Observation (position from 0)", ylabel=name)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax
