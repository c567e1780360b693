"""Mean run lengths of WLRT and CUSUM charts by brute force, sharing no code with the core's solvers.

Whole-number evidence moves a distribution over very many nodes or cells, with cubic interpolation, until its
chance to alarm has settled. A CUSUM on whole numbers is followed exactly from zero to zero, but for a lower
one under group arrivals that has far to go. Durations take the dense chain of Brook and Evans, averaged over
each cell.
"""

import itertools
from dataclasses import dataclass

import numba
import numpy as np
from scipy import optimize, sparse, stats

import queuewatch as qw
from queuewatch.reference.observations import log_likelihood, moments
from queuewatch.reference.queues import arrivals_per_service

#: A chain has settled once a fifth more steps move its mean by less than this share.
SETTLED = 2e-5

#: A chain gives no answer if it has not settled after this many steps, or this many updates of an entry.
MOST_STEPS, MOST_WORK = 5_000, 1e8

#: The cycles of one sum under group arrivals may take this many updates of an entry.
MOST_CYCLE_WORK = 4e9

#: A lower sum under group arrivals takes a grid if its limit is more than this many units of evidence.
FARTHEST_CYCLES = 20

#: The chance that a run meets what those cycles leave out.
LEFT_OUT = 1e-8

#: With groups of one size the chance of an alarm cycles, in a number of steps that divides this.
PERIOD = 12


@dataclass
class Walk:
    """`u = keep * u + evidence - drift` from `start`. Each end raises an alarm, or else holds the walk."""

    keep: float
    drift: float
    start: float
    ends: tuple[float, float]
    alarms: tuple[bool, bool]


def walk_of(chart, is_mirrored=False):
    model = chart.baseline
    mean, variance = moments(model)[:2]

    def ratio(shifted, value):
        return np.diff(log_likelihood(model, [mean, shifted], value))[0]

    if isinstance(chart, qw.CUSUM):
        shifted = moments(at_level(model, np.ravel(chart.shifted)[0]))[0]
        shifted = mean**2 / shifted if is_mirrored else shifted
        slope = ratio(shifted, 2.0) - ratio(shifted, 1.0)
        top = chart.limit / slope
        ends = (0.0, top) if slope > 0 else (top, 0.0)
        return Walk(1.0, 1 - ratio(shifted, 1.0) / slope, 0.0, ends, (slope < 0, slope > 0))
    smoothing, alarms = chart.smoothing, [chart.side != "upper", chart.side != "lower"]
    reach = 8 * np.sqrt(variance * smoothing / 2)
    ends = [max(mean - reach, 0), mean + reach + 16 * smoothing * variance / mean]
    for end, far in enumerate((1e-25 * mean, 1e4 * mean)):
        alarms[end] = alarms[end] and 2 * ratio(far, far) > chart.limit
        if alarms[end]:
            ends[end] = optimize.brentq(
                lambda z: 2 * ratio(z, z) - chart.limit, far, mean, xtol=1e-40, maxiter=500
            )
    return Walk(
        1 - smoothing, 0.0, mean / smoothing, (ends[0] / smoothing, ends[1] / smoothing), tuple(alarms)
    )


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


def cubic(nodes, places):
    """For each place, four nodes around it, and their weights in Lagrange's formula."""
    around = np.clip(np.searchsorted(nodes, places) - 2, 0, len(nodes) - 4)[:, None] + np.arange(4)
    near, weights = nodes[around], np.ones(around.shape)
    for own, other in itertools.permutations(range(4), 2):
        weights[:, own] *= (places - near[:, other]) / (near[:, own] - near[:, other])
    return around, weights


def by_rows(weights, columns, width):
    rows = np.indices(weights.shape)[0]
    return sparse.csr_array((weights.ravel(), (rows.ravel(), columns.ravel())), shape=(len(weights), width))


def points_to_nodes(places, nodes):
    """The matrix that takes a mass at each place to the nodes around it."""
    around, weights = cubic(nodes, places.clip(nodes[0], nodes[-1]))
    return by_rows(weights, around, len(nodes)).T.tocsr()


def cells_to_cells(edges, new_edges):
    """The matrix that takes the masses between `edges` to those between `new_edges`.

    It interpolates their running total. Cells before the first edge and after the last hold nothing.
    """
    around, weights = cubic(edges, new_edges.clip(edges[0], edges[-1]))
    partly = by_rows(np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1], around[:, 1:], len(edges) + 1)
    passed = np.arange(around[0, 0], around[-1, 0]) + 1
    rows = np.searchsorted(around[:, 0], passed) - 1
    wholly = sparse.csr_array((np.ones(len(rows)), (rows, passed)), shape=partly[1:].shape)
    return partly[1:] - partly[:-1] + wholly


@dataclass
class Grid:
    """The entries of a state. The first and the last take what passes the ends.

    A zero moves the entries `by_zero`. Other evidence moves them `to_lattice`, and then `per_unit` places
    along it for each unit. Place i of the lattice is entry `i + offset`.
    """

    nodes: np.ndarray
    #: The share of each entry that lies within the ends.
    inside: np.ndarray
    by_zero: sparse.csr_array
    to_lattice: sparse.csr_array
    per_unit: int
    offset: int


def grid_of_sum(walk, count):
    """Points, of which one is zero. With a drift of all but a whole number of them, jumps stay sharp."""
    low, high = walk.ends
    choices = np.arange(least := int(np.ceil(count / (high - low))), least * 3 // 2 + 1)
    per_unit = int(choices[np.abs((choices * walk.drift + 0.5) % 1 - 0.5).argmin()])
    nodes = np.arange(round(low * per_unit) - 1, round(high * per_unit) + 2) / per_unit
    inside = np.clip(np.minimum(nodes - low, high - nodes) * per_unit + 0.5, 0, 1)
    offset = -int(walk.drift * per_unit) - 3
    lattice = nodes[0] + (offset + np.arange(len(nodes) + 6)) / per_unit
    moves = (points_to_nodes(nodes - walk.drift, onto) for onto in (nodes, lattice))
    return Grid(nodes, inside, *moves, per_unit, offset)


def grid_of_mean(walk, count):
    """Cells, with an edge at a limit. Points would crowd unevenly as the mean shrinks."""
    low, high = walk.ends
    per_unit, anchor = int(np.ceil(count / (high - low))), low if walk.alarms[0] else high
    first, last = np.floor((low - anchor) * per_unit), np.ceil((high - anchor) * per_unit)
    edges = anchor + np.arange(first, last + 1) / per_unit
    if walk.alarms[0] and low < 0.4:
        # Only zeros lead this low, and each moves the mean by a whole number of these cells.
        growth = -np.log(walk.keep) / np.ceil(-np.log(walk.keep) * per_unit)
        small = low * np.exp(growth * np.arange(np.ceil(np.log(0.5 / low) / growth)))
        edges = np.r_[small, edges[edges > small[-1] + 0.5 / per_unit]]
    moved = walk.keep * edges
    steps = np.arange(np.floor((moved[0] - anchor) * per_unit), np.ceil((moved[-1] - anchor) * per_unit) + 1)
    entry_edges = np.r_[-np.inf, edges, np.inf]
    return Grid(
        np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]],
        np.r_[0, np.diff(edges.clip(low, high)) / np.diff(edges), 0],
        cells_to_cells(moved, entry_edges),
        cells_to_cells(moved, anchor + steps / per_unit),
        per_unit,
        int(steps[0] - last) + len(edges),
    )


@numba.njit(fastmath=True)
def _add_evidence(onward, moved, per_unit, offset, busy, idle):
    """Adds what every evidence above zero brings. A row is a queue length."""
    (lengths, entries), places = onward.shape, moved.shape[1]
    below, beyond = np.zeros(places + 1), np.zeros(places + 1)
    for length, masses in enumerate(moved):
        law, waiting = busy if length else idle, max(length - 1, 0)
        for place in range(places):
            below[place + 1] = below[place] + masses[place]
            beyond[places - 1 - place] = beyond[places - place] + masses[places - 1 - place]
        for evidence in range(1, len(law)):
            row, chance = onward[min(waiting + evidence, lengths - 1)], law[evidence]
            shift = offset + evidence * per_unit
            first, end = min(max(1 - shift, 0), places), min(max(entries - 1 - shift, 0), places)
            row[0] += chance * below[first]
            row[-1] += chance * beyond[end]
            target, source = row[first + shift : end + shift], masses[first:end]
            for place in range(len(source)):
                target[place] += chance * source[place]


def likely_paths(walk, grid, lengths, busy, idle):
    """Follows the likeliest paths from the start exactly, since each puts a jump into the run length.

    Each step yields the chance of their alarms, of those that go on, and what they leave to the grid.
    """
    value, length, mass = np.array([walk.start]), np.zeros(1, int), np.ones(1)
    while len(mass):
        evidence = np.arange(len(busy))
        mass = mass[:, None] * np.where(length[:, None] > 0, busy, idle)
        value = walk.keep * value[:, None] + evidence - walk.drift
        length = np.minimum(np.maximum(length - 1, 0)[:, None] + evidence, lengths - 1)
        alarms = ((value < walk.ends[0]) & walk.alarms[0]) | ((value > walk.ends[1]) & walk.alarms[1])
        value, goes_on = value.clip(*walk.ends), ~alarms & (mass > 1 / len(grid.nodes))
        left, places = ~alarms & ~goes_on, np.arange(1, len(grid.nodes) - 1)
        entry, share = np.divmod(np.interp(value[left], grid.nodes[1:-1], places), 1)
        entry, size = entry.astype(int) + length[left] * len(grid.nodes), lengths * len(grid.nodes)
        state = np.bincount(
            np.r_[entry, entry + 1], np.r_[mass[left] * (1 - share), mass[left] * share], size
        )
        yield mass[alarms].sum(), mass[goes_on].sum(), state.reshape(lengths, -1)
        value, length, mass = value[goes_on], length[goes_on], mass[goes_on]


def on_grid(walk, model, count, lengths, rarity):
    """The mean, from the chance of an alarm at each step until that has settled."""
    busy, idle = laws(model)
    values = np.flatnonzero(np.cumsum(idle[::-1])[::-1] > SETTLED / 10 / rarity)[-1] + 1
    busy, idle = (np.r_[law[:values], law[values:].sum()] for law in (busy, idle))
    grid = (grid_of_sum if walk.keep == 1 else grid_of_mean)(walk, count)
    ends = (1 - grid.inside) * np.where(grid.nodes < np.mean(walk.ends), *walk.alarms)
    cut, paths = np.flatnonzero(ends), likely_paths(walk, grid, lengths, busy, idle)
    state, hazards, means = np.zeros((lengths, len(ends))), [], [np.nan] * 2
    survival, elapsed, check = 1.0, 0.0, 2 * PERIOD
    for taken in range(1, min(MOST_STEPS, int(MOST_WORK / state.size))):
        onward, columns = np.zeros_like(state), np.ascontiguousarray(state.T)
        by_zero, moved = (grid.by_zero @ columns).T, np.ascontiguousarray((grid.to_lattice @ columns).T)
        np.multiply(busy[0], by_zero[1:], out=onward[:-1])
        onward[0] += idle[0] * by_zero[0]
        _add_evidence(onward, moved, grid.per_unit, grid.offset, busy, idle)
        state, alarms = onward, onward[:, cut] * ends[cut]
        state[:, cut] -= alarms
        state[:, [1, -2]] += state[:, [0, -1]]
        state[:, [0, -1]] = 0.0
        alarmed, exact, left = next(paths, (0.0, 0.0, None))
        if left is not None:
            state += left
        hazards.append((alarms.sum() + alarmed) / survival)
        elapsed, survival = elapsed + survival, state.sum() + exact
        if taken == check:
            rate = np.mean(hazards[-PERIOD:])
            means.append(elapsed + survival / rate if rate > 0 else np.nan)
            if np.ptp(means[-3:]) < SETTLED * means[-1]:
                return means[-1]
            check += PERIOD * (1 + check // (10 * PERIOD))
    return np.nan


def on_cells(walk, model, cells):
    """The states are the low end, the cells, the high end and the start."""
    edges, shape = np.linspace(*walk.ends, cells + 1), model.cv**-2
    law, weighted = (stats.gamma(shape + power, scale=model.mean / shape) for power in (0, 1))
    points = law.sf(edges - walk.keep * np.r_[walk.ends, walk.start][:, None] + walk.drift)
    # From a cell, the chance to pass an edge is the slope of the mean excess over it.
    needed = edges - walk.keep * edges[:, None] + walk.drift
    excess = model.mean * weighted.sf(needed) - needed * law.sf(needed)
    spread = np.where(needed[:-1] > 0, np.diff(excess, axis=0) / (walk.keep * (edges[1] - edges[0])), 1)
    above = np.vstack([points[0], spread, points[1:]])
    held = [(1 - above[:, 0]) * (not walk.alarms[0]), above[:, -1] * (not walk.alarms[1])]
    chain = np.column_stack([held[0], -np.diff(above), held[1], np.zeros(len(above))])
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


@numba.njit
def _cycle_with_queue(
    start: int, lengths: int, drift: float, top: float, laws: np.ndarray, negligible: float
) -> tuple[np.ndarray, float]:
    """From zero and a queue of `start`: the chance of each length back at zero, that of each at an alarm, and
    the mean time to either. And the work.

    `top` is negative for a lower sum. `laws` holds the busy one, and then the idle one.
    """
    alive, ends = np.zeros((int(abs(top)) + 2, lengths)), np.zeros(2 * lengths + 1)
    alive[0, start], first, steps, work = 1.0, 0, 0, 0.0
    while alive.sum() > negligible:
        steps, onward = steps + 1, np.zeros_like(alive)
        ends[-1] += alive.sum()
        least = int(np.floor(steps * drift + min(top, 0))) + 1
        most = int(np.floor(steps * drift + max(top, 0)))
        below, above = (0, lengths) if top > 0 else (lengths, 0)
        entries = np.flatnonzero(alive)
        work += alive.size + len(entries) * laws.shape[1]
        for entry in entries:
            row, length = divmod(entry, lengths)
            law = laws[0] if length > 0 else laws[1]
            for evidence, chance in enumerate(law):
                total, after = first + row + evidence, min(max(length - 1, 0) + evidence, lengths - 1)
                if least <= total <= most:
                    onward[total - least, after] += alive[row, length] * chance
                else:
                    ends[after + (below if total < least else above)] += alive[row, length] * chance
        alive, first = onward, least
    return ends, work


def by_cycles_with_queue(walk: Walk, model: qw.MG1, starts: np.ndarray, rarity: float) -> np.ndarray:
    """A sum under group arrivals, from the chain of the queue's lengths when the sum is at zero.

    `starts` marks the lengths of interest. Each of their rows holds the chance of each length at the alarm,
    and last the mean time.
    """
    both, lengths, work = np.array(laws(model)), len(starts), 0.0
    both = both[:, : np.flatnonzero(both[1] > LEFT_OUT / rarity)[-1] + 1].copy()
    rows, waiting, known = np.eye(lengths, 2 * lengths + 1, lengths), starts, np.zeros(lengths, bool)
    while waiting.any():
        start = int(waiting.argmax())
        rows[start], more = _cycle_with_queue(
            start, lengths, walk.drift, sum(walk.ends), both, LEFT_OUT / rarity
        )
        known[start], work = True, work + more
        waiting = (waiting | (rows[start, :lengths] > 0)) & ~known
        if work > MOST_CYCLE_WORK:
            return np.full((lengths, lengths + 1), np.nan)
    # Removing one length after another never subtracts, so a rare alarm keeps its digits.
    for length in range(lengths):
        rows[length, length] = 0.0
        rows[length] /= max(rows[length, :-1].sum(), 1e-100)
        rows += np.outer(rows[:, length], rows[length])
        rows[:, length] = 0.0
    return rows[:, lengths:]


def two_sums(lower: np.ndarray, upper: np.ndarray) -> float:
    """The mean of a chart whose sums have these rows. Each sum is at zero when the other alarms.

    A sum alone runs as long as the chart, and then, if the other one alarmed, on from the length that it
    left. The unknowns are the chances that each sum alarms first and leaves each length.
    """
    lengths, scale = len(lower), max(lower[0, -1], upper[0, -1])
    same = np.eye(lengths)
    matrix = np.block([[same, lower[:, :-1].T], [upper[:, :-1].T, same]])
    known = np.r_[lower[0, :-1], upper[0, :-1]]
    # Both halves say that the chances add up to one, so one equation gives way to that of the times.
    matrix[0], known[0] = np.r_[upper[:, -1], -lower[:, -1]] / scale, (upper[0, -1] - lower[0, -1]) / scale
    by_lower, by_upper = np.split(np.linalg.solve(matrix, known), 2)
    quicker, by_other = (lower, by_upper) if lower[0, -1] < upper[0, -1] else (upper, by_lower)
    return float(quicker[0, -1] - by_other @ quicker[:, -1])


def cusum_with_queue(chart: qw.CUSUM, lengths: int) -> float:
    """For one design value, which lies above the baseline if the chart is two-sided."""
    model, starts = chart.baseline, np.arange(lengths) == 0
    if chart.side != "both":
        return float(by_cycles_with_queue(walk_of(chart), model, starts, chart.arl0)[0, -1])
    lower = by_cycles_with_queue(walk_of(chart, is_mirrored=True), model, np.ones(lengths, bool), chart.arl0)
    if np.isnan(lower[0, -1]):
        return np.nan
    upper = by_cycles_with_queue(walk_of(chart), model, starts | lower[:, :-1].any(axis=0), chart.arl0)
    return two_sums(lower, upper)


def enough_lengths(walk, model, count, rarity):
    """The queue lengths that a chain must tell apart, its mean, and the share by which more would move it."""
    lengths, mean = 16, on_grid(walk, model, count, 16, rarity)
    while True:
        more = on_grid(walk, model, count, lengths * 3 // 2, rarity)
        change = abs(more / mean - 1)
        if not change > 5 * SETTLED:
            return lengths, mean, change
        lengths, mean = lengths * 3 // 2, more


def mean_run_lengths(chart):
    """The mean on a healthy stream and its error, from ever finer chains while they are affordable."""
    walk, model = walk_of(chart), chart.baseline
    has_groups = isinstance(model, qw.MG1) and max(model.group_sizes) > 1
    if isinstance(chart, qw.CUSUM) and not has_groups and not isinstance(model, qw.Durations):
        mean = by_cycles(walk, model)
        yield mean, 1e-11 * mean
        return
    is_short = chart.side != "lower" or -walk.ends[0] < FARTHEST_CYCLES
    if isinstance(chart, qw.CUSUM) and has_groups and is_short:
        # A lower alarm may need a queue that is long enough to drain all the way to it.
        lowest = walk_of(chart, is_mirrored=chart.side == "both")
        drain = -lowest.ends[0] / (1 - lowest.drift) if lowest.alarms[0] else 0
        means = (cusum_with_queue(chart, int(drain) + more) for more in (30, 45, 70, 105, 160, 240, 360))
        for capped, mean in itertools.pairwise(itertools.takewhile(np.isfinite, means)):
            yield mean, abs(mean - capped) + 10 * LEFT_OUT * mean
        return
    if isinstance(model, qw.Durations):
        cells = (on_cells(walk, model, 60 << finer) for finer in range(6))
        means, fixed = (fine + (fine - coarse) / 3 for coarse, fine in itertools.pairwise(cells)), 0
    else:
        count = max(100 if has_groups else 1_000, 6 * np.ptp(walk.ends))
        lengths, first, fixed = (
            enough_lengths(walk, model, count, chart.arl0)
            if has_groups
            else (1, on_grid(walk, model, count, 1, chart.arl0), 0)
        )
        finer = (on_grid(walk, model, count * 2**power, lengths, chart.arl0) for power in range(1, 8))
        means, fixed = itertools.chain([first], finer), fixed + SETTLED
    # Two chains can agree by chance, so the one before them counts too.
    for (coarser, coarse), (_, fine) in itertools.pairwise(
        itertools.pairwise(itertools.takewhile(np.isfinite, means))
    ):
        yield fine, max(abs(fine - coarse), abs(coarse - coarser) / 4) + fixed * fine
