"""Plots of a chart's scan and of a simulated queue."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from . import common

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._charts.fleet import FleetScan
    from .._core.chart import Scan
    from .._models.simulate import Simulation


def scan(result: Scan, ax: Axes | None) -> Axes:
    statistic = result.statistic
    if statistic is None:
        raise ValueError("a plot needs the statistic: call update_many with trace=True")
    ax = common.axes(ax)
    finite = np.isfinite(statistic)
    shown = np.where(finite, statistic, 1.5 * max(result.limit, statistic.max(where=finite, initial=0)))
    common.line(ax, np.arange(len(shown)), shown, linewidth=0.8, label="statistic")
    ax.axhline(
        result.limit, color=common.LIMIT, linestyle="--", linewidth=1, label=f"limit {result.limit:.4g}"
    )
    if count := len(result.alarms):
        alarms = result.alarms[common.thin(shown[result.alarms])]
        label = f"{count:,} alarm{'s' * (count > 1)}"
        ax.plot(alarms, shown[alarms], "o", color=common.ALARM, markersize=3.5, label=label)
    ax.set(xlabel="Observation (position from 0)", ylabel="Statistic")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax


def simulation(log: Simulation, ax: Axes | None) -> Axes:
    ax = common.axes(ax)
    order = np.argsort(log.departure, kind="stable")
    common.line(ax, log.departure[order], log.queue_length[order], linewidth=0.8, label="simulated queue")
    if log.change_at is not None and log.change_at < len(log):
        label = f"change at customer {log.change_at:,}"
        ax.axvline(log.arrival[log.change_at], color=common.ACCENT, linestyle="--", linewidth=1, label=label)
    ax.set(xlabel="Time (the model's unit)", ylabel="Queue length (customers)")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return ax


def fleet_scan(result: FleetScan, ax: Axes | None) -> Axes:
    ax = common.axes(ax)
    # Dots that would fall on the same spot are drawn once.
    spots = [values * 600 // (values.max(initial=0) + 1) for values in (result.alarms, result.queues)]
    kept = np.unique(spots[0] * 600 + spots[1], return_index=True)[1]
    ax.plot(result.alarms[kept], result.queues[kept], "o", color=common.ALARM, markersize=3)
    ax.set(xlabel="Row or event (position from 0)", ylabel="Queue")
    ax.set_title(f"{len(result.alarms):,} alarm{'s' * (len(result.alarms) != 1)}", loc="left")
    ax.locator_params(integer=True)
    return ax
