"""The regimes of an MMPP, over the arrival rate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from . import common

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._checks import Floats
    from .._mmpp import MMPPFit

_MOST_BINS = 1000
_EVENTS_PER_BIN = 8

#: More segments than this blur together, so the fitted rate is then averaged over each bin.
_MOST_SEGMENTS = 300


def regimes(fit: MMPPFit, ax: Axes | None, window: tuple[Any, Any] | None) -> Axes:
    origin, dated = fit._times[0], fit._times.dtype.kind == "M"

    def elapsed(times: Any) -> Floats:
        since = np.asarray(times, dtype=fit._times.dtype) - origin
        return np.asarray(since / np.timedelta64(1, "s") if dated else since)

    def shown(times: Floats) -> Any:
        return origin + (np.rint(times * 1e6).astype("timedelta64[us]") if dated else times)

    bounds = elapsed(np.append(fit.segments.start, fit.segments.end[-1]))
    ends = bounds[[0, -1]] if window is None else elapsed(window).clip(0, bounds[-1])
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"window must be a start and a later end that overlap the arrivals, got {window!r}")
    ax = common.axes(ax)

    times = elapsed(fit._times)
    events = np.ptp(np.searchsorted(times, ends))
    edges = np.linspace(ends[0], ends[1], np.clip(events // _EVENTS_PER_BIN, 1, _MOST_BINS) + 1)
    observed = np.diff(np.searchsorted(times, edges, side="right")) / np.diff(edges)
    ax.stairs(observed, shown(edges), fill=True, color=common.MUTED, alpha=0.6, label="observed")

    rates = np.array(fit.rates)[fit.segments.state]
    first, last = np.searchsorted(bounds, ends[0], side="right") - 1, np.searchsorted(bounds, ends[1])
    style: dict[str, Any] = {"baseline": None, "color": common.DATA, "linewidth": 1.3}
    if last - first <= _MOST_SEGMENTS:
        ax.stairs(rates[first:last], shown(bounds[first : last + 1].clip(*ends)), label="regime", **style)
    else:
        expected = np.interp(edges, bounds, np.append(0, np.cumsum(rates * np.diff(bounds))))
        style["linewidth"] = 0.6
        ax.stairs(np.diff(expected) / np.diff(edges), shown(edges), label="regimes, averaged", **style)
        for rate in fit.rates:
            ax.axhline(rate, color=common.LIMIT, linestyle="--", linewidth=0.8)

    switches = len(fit.switch_times)
    title = (
        f"Rates {fit.rates[0]:.3g} and {fit.rates[1]:.3g}, {switches:,} switch{'' if switches == 1 else 'es'}"
    )
    ax.set_title(title if fit.rates[0] > fit.rates[1] else f"One rate, {fit.rates[0]:.3g}", loc="left")
    ax.set(
        xlabel="time", ylabel=f"arrivals per {'second' if dated else 'unit of time'}", xlim=tuple(shown(ends))
    )
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return ax
