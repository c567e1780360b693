"""Plots of run lengths."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import _checks
from . import common

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._run_length import RunLength
    from .._run_length.compare import Comparison


def distribution(found: RunLength, ax: Axes | None) -> Axes:
    ax = common.axes(ax)
    n = np.unique(np.linspace(0, max(float(found.quantile(0.99)), 4 * found.mean), 1000).round())
    with np.errstate(divide="ignore"):
        geometric = np.append(0, -np.expm1(n[1:] * np.log1p(-1 / max(found.mean, 1))))
    common.line(ax, n, found.cdf(n), drawstyle="steps-post", linewidth=1.8, label=f"chart ({found.method})")
    label = f"geometric with the same mean, {found.mean:,.{0 if found.mean >= 100 else 2}f}"
    common.line(ax, n, geometric, drawstyle="steps-post", color=common.ACCENT, label=label)
    ax.set(xlabel="Run length (observations)", ylabel="Chance of an alarm by then", ylim=(0, 1.02))
    ax.legend(loc="lower right", frameon=False)
    return ax


def comparison(table: Comparison, ax: Axes | None) -> Axes:
    ax = common.axes(ax)
    order = np.argsort(table.shifts)
    for column, (name, means) in enumerate(zip(table.names, table.mean[order].T, strict=True)):
        marker = "os^Dv"[column % 5] if len(order) <= 40 else ""
        ax.plot(
            table.shifts[order], means, marker=marker, markersize=4, linewidth=1.2, label=common.literal(name)
        )
    ax.set(
        xlabel=f"{table._level_name.capitalize()} after the change", ylabel="Mean run length (observations)"
    )
    ticker = _checks.extra("matplotlib.ticker", "plot")
    for scale, axis, values in (("xscale", ax.xaxis, table.shifts), ("yscale", ax.yaxis, table.mean)):
        spread = values.max() / values.min()
        if spread > 10:
            ax.set(**{scale: "log"})
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if spread < 1_000 else (1,)))
            axis.set_major_formatter("{x:g}")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax
