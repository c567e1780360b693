"""Mean run lengths of WLRT and CUSUM charts by brute force, sharing no code with the core's solvers.

Whole-number evidence moves a distribution over very many evenly spaced nodes, with cubic interpolation, until
its chance to alarm has settled. Durations take the dense chain of Brook and Evans.
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import optimize, stats

import queuewatch as qw
from queuewatch.reference.observations import log_likelihood, moments
from queuewatch.reference.queues import arrivals_per_service

#: The queue lengths that a chain under group arrivals tells apart.
LENGTHS = 80

#: A chain that has not settled by then gives no answer.
MOST_STEPS = 5_000


@dataclass
class Walk:
    """`u = keep * u + evidence - drift` from `start`. Each end raises an alarm, or else holds the walk."""

    keep: float
    drift: float
    start: float
    ends: tuple[float, float]
    alarms: tuple[bool, bool]


def walk_of(chart):
    model = chart.baseline
    mean, variance = moments(model)[:2]

    def ratio(shifted, value):
        return np.diff(log_likelihood(model, [mean, shifted], value))[0]

    if isinstance(chart, qw.CUSUM):
        shifted = moments(at_level(model, np.ravel(chart.shifted)[0]))[0]
        slope = ratio(shifted, 2.0) - ratio(shifted, 1.0)
        top = chart.limit / slope
        ends = (0.0, top) if slope > 0 else (top, 0.0)
        return Walk(1.0, 1 - ratio(shifted, 1.0) / slope, 0.0, ends, (slope < 0, slope > 0))
    smoothing, alarms = chart.smoothing, (chart.side != "upper", chart.side != "lower")
    reach = 8 * np.sqrt(variance * smoothing / 2)
    ends = [max(mean - reach, 0), mean + reach + 16 * smoothing * variance / mean]
    for end, far in enumerate((1e-12 * mean, 1e4 * mean)):
        if alarms[end] and 2 * ratio(far, far) > chart.limit:
            ends[end] = optimize.brentq(lambda z: 2 * ratio(z, z) - chart.limit, far, mean, xtol=1e-15)
    return Walk(1 - smoothing, 0.0, mean / smoothing, (ends[0] / smoothing, ends[1] / smoothing), alarms)


def at_level(model, level):
    if isinstance(model, qw.MG1):
        return qw.MG1(model.arrival_rate * level / model.utilization, model.service, model.group_sizes)
    if isinstance(model, qw.Durations):
        return qw.Durations(level, model.cv)
    return qw.Counts(level, level + (model.variance - model.mean) * (level / model.mean) ** 2)


def laws(model):
    """The chances of the evidence after a busy queue and after an idle one."""
    if isinstance(model, qw.Counts):
        share = model.mean / model.variance
        law = (
            stats.poisson(model.mean) if share == 1 else stats.nbinom(model.mean * share / (1 - share), share)
        )
        busy = idle = law.pmf(np.arange(1000))
    else:
        busy = arrivals_per_service(model, 400)
        rest = [model.group_sizes.get(size, 0) for size in range(1, max(model.group_sizes) + 1)]
        idle = np.convolve(busy, rest)[: len(busy)]
    return busy, idle


@numba.njit(fastmath=True)
def _spread(target, place, source):
    node = int(np.floor(place))
    t = place - node
    weights = (
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    )
    for step in range(4):
        for length in range(len(source)):
            target[node - 1 + step, length] += weights[step] * source[length]


@numba.njit(fastmath=True)
def _follow(keep, shift, start, inside, per_unit, pad, alarms, busy, idle, lengths):
    """Node i goes to `keep * i + shift + per_unit * evidence`. `inside` is its share within the ends."""
    nodes = len(inside)
    state, moved = np.zeros((nodes, lengths)), np.zeros((nodes + 2 * pad, lengths))
    origin = np.zeros(lengths)
    origin[0] = 1.0
    _spread(moved, pad + keep * start + shift, origin)
    survival, elapsed, last, check = 1.0, 0.0, 0.0, 24
    recent, held = np.zeros(12), np.zeros((2, lengths))
    for step in range(1, MOST_STEPS):
        state[:] = 0.0
        held[:] = 0.0
        for source in range(nodes + 2 * pad):
            row = moved[source]
            for evidence in range(len(busy)):
                node = source - pad + evidence * per_unit
                end = 0 if node < 0 else 1
                target = state[node] if 0 <= node < nodes else held[end]
                target[min(evidence, lengths - 1)] += idle[evidence] * row[0]
                chance, fits = busy[evidence], max(min(lengths - 1, lengths - evidence), 0)
                onward, waiting = target[evidence:], row[1:]
                for length in range(fits):
                    onward[length] += chance * waiting[length]
                target[lengths - 1] += chance * waiting[fits:].sum()
        hazard = 0.0
        for end in range(2):
            node = (nodes - 1) * end
            if alarms[end]:
                hazard += held[end].sum() + (1 - inside[node]) * state[node].sum()
                state[node] *= inside[node]
            else:
                state[node] += held[end]
        elapsed, survival, recent[step % 12] = elapsed + survival, survival * (1 - hazard), hazard
        if step == check:
            rate = recent.mean()
            if rate > 0 and abs(rate / last - 1 if last else 1.0) * survival < 5e-5:
                return elapsed + survival / rate
            last, check = rate, check + 12 * (1 + check // 60)
        state /= state.sum()
        moved[:] = 0.0
        for node in range(nodes):
            _spread(moved, pad + keep * node + shift, state[node])
    return np.nan


def on_nodes(walk, model, nodes, rarity):
    busy, idle = laws(model)
    values = np.flatnonzero(np.cumsum(idle[::-1])[::-1] > 3e-5 / rarity)[-1] + 1
    (low, high), lengths = walk.ends, 1 if np.array_equal(busy, idle) else LENGTHS
    per_unit = int(np.ceil(nodes / (high - low)))
    if walk.alarms[0] and low > 0 and low * per_unit * (1 - walk.keep) < 2:
        return np.nan  # A zero moves the mean by less than the nodes can show.
    # A sum is held at zero exactly, so a node must lie there.
    anchor = high if high == 0 else low
    first, last = (round((end - anchor) * per_unit) for end in walk.ends)
    places = anchor + np.arange(first, last + 1) / per_unit
    inside = np.clip(np.minimum(places - low, high - places) * per_unit + 0.5, 0, 1)
    shift = ((walk.keep - 1) * places[0] - walk.drift) * per_unit
    start, pad = (walk.start - places[0]) * per_unit, int(abs(shift)) + 4
    return _follow(
        walk.keep, shift, start, inside, per_unit, pad, walk.alarms, busy[:values], idle[:values], lengths
    )


def on_cells(walk, model, cells):
    edges = np.linspace(*walk.ends, cells + 1)
    sources = np.r_[walk.ends[0], (edges[1:] + edges[:-1]) / 2, walk.ends[1], walk.start]
    shape = model.cv**-2
    above = stats.gamma(shape, scale=model.mean / shape).sf(edges - walk.keep * sources[:, None] + walk.drift)
    held = [(1 - above[:, 0]) * (not walk.alarms[0]), above[:, -1] * (not walk.alarms[1])]
    chain = np.column_stack([held[0], -np.diff(above), held[1], np.zeros(len(sources))])
    return np.linalg.solve(np.eye(len(chain)) - chain, np.ones(len(chain)))[-1]


def by_cycles(walk, model):
    """A sum of independent counts is fixed by their number and total until it is back at zero."""
    law = np.trim_zeros(np.where((law := laws(model)[0]) > 1e-25, law, 0), "b")
    alive, first, steps, time, alarmed = np.ones(1), 0, 0, 0.0, 0.0
    while alive.sum() > 1e-12 * alarmed:
        steps, time, alive = steps + 1, time + alive.sum(), np.convolve(alive, law)
        sums = first + np.arange(len(alive)) - steps * walk.drift
        low, high = sums <= walk.ends[0], sums >= walk.ends[1]
        alarmed += alive[low if walk.alarms[0] else high].sum()
        alive, first = alive[~low & ~high], first + low.sum()
    return time / alarmed


def mean_run_length(chart):
    """The mean on a healthy stream, and how far that on a chain half as fine differs."""
    walk, model = walk_of(chart), chart.baseline
    has_groups = isinstance(model, qw.MG1) and max(model.group_sizes) > 1
    if isinstance(model, qw.Durations):
        coarser, coarse, fine = (on_cells(walk, model, cells) for cells in (300, 600, 1200))
        coarse, fine = coarse + (coarse - coarser) / 3, fine + (fine - coarse) / 3
    elif isinstance(chart, qw.CUSUM) and not has_groups:
        fine = by_cycles(walk, model)
        coarse = fine * (1 + 1e-7)
    else:
        nodes = 800 if has_groups else 12_000
        coarse, fine = (on_nodes(walk, model, count, chart.arl0) for count in (nodes // 2, nodes))
    return fine, abs(fine - coarse)
