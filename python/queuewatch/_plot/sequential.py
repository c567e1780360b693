"""Plots of the sequential tests and of complete sampling."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from . import common

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._charts.complete import CompleteScan
    from .._sequential.sprt import Decisions, SequentialTest


def path(found: Decisions, ax: Axes | None) -> Axes:
    ax = common.axes(ax)
    if found.statistic is not None:
        common.line(ax, np.arange(len(found.statistic)), found.statistic, linewidth=0.8)
    for rejected, name, color in ((True, "reject", common.ALARM), (False, "accept", common.ACCENT)):
        ends, bound = found.index[found.rejected == rejected], found.bounds[rejected]
        heights = np.full(len(ends), bound) if found.statistic is None else found.statistic[ends]
        kept = common.thin(heights)
        ax.axhline(bound, color=color, linestyle="--", linewidth=1)
        ax.plot(ends[kept], heights[kept], "o", color=color, markersize=3.5, label=f"{name} ({len(ends):,})")
    ax.set(xlabel="Observation (position from 0)", ylabel="Log-likelihood ratio")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return ax


def curves(test: SequentialTest, ax: Axes | None) -> Axes:
    ax = common.axes(ax)
    low, high = sorted(test._levels())
    levels = np.linspace(1.5 * low - high / 2, 1.5 * high - low / 2, 61)
    if test._levels_are_positive:
        levels = np.linspace(max(levels[0], low / 2), levels[-1], 61).clip(1e-9, 1e4)
    acceptance, sample_number = np.transpose(test._performance(levels.tolist()))
    common.line(ax, levels, acceptance, linewidth=1.8)
    for name, level in zip(("baseline", "shifted"), test._levels(), strict=True):
        ax.axvline(level, color=common.MUTED, linestyle=":", linewidth=1)
        ax.annotate(name, (level, 1), xycoords=ax.get_xaxis_transform(), ha="center", va="bottom")
    ax.set(xlabel=test._level_name.capitalize(), ylim=(0, 1.02))
    ax.set_ylabel("Chance to accept the baseline", color=common.DATA)
    second = ax.twinx()
    second.plot(levels, sample_number, color=common.ACCENT, linestyle="--")
    second.set_ylabel("Average sample number (observations)", color=common.ACCENT)
    second.set_ylim(bottom=0)
    second.spines["top"].set_visible(False)
    return ax


def complete(scan: CompleteScan, ax: Axes | None) -> Axes:
    if scan.arrival_statistic is None or scan.service_statistic is None:
        raise ValueError("a plot needs the statistics: call update_many with trace=True")
    ax = common.axes(ax)
    customers = np.arange(len(scan.arrival_statistic))
    common.line(ax, customers, scan.arrival_statistic, linewidth=0.8, label="arrival rate")
    common.line(
        ax, customers, scan.service_statistic, linewidth=0.8, color=common.ACCENT, label="service time"
    )
    ax.axhline(scan.limit, color=common.LIMIT, linestyle="--", linewidth=1, label=f"limit {scan.limit:.4g}")
    heights = np.maximum(scan.arrival_statistic[scan.alarms], scan.service_statistic[scan.alarms])
    kept = common.thin(heights)
    ax.plot(scan.alarms[kept], heights[kept], "o", color=common.ALARM, markersize=3.5, label="alarm")
    ax.set(xlabel="Customer (position from 0)", ylabel="Statistic")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    return ax
