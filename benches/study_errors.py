"""Do the stated errors of limits hold? A seeded sweep over laws, charts, sides and `arl0`.

`python benches/study_errors.py [single] [groups] [rare] [brute]` prints each case, and the share that held.
A case holds if the stated error, plus that of the independent answer, covers their difference. It is left
out where a fine chain is itself in doubt by more than 1%, as it is under a lower limit close to zero.
"""

import sys
import time
from collections.abc import Iterator

import numpy as np
from fine_chains import mean_run_length

import queuewatch as qw

SEED = 1
SERVICES = [qw.Exponential(1), qw.Erlang(5, 0.2), qw.Deterministic(1), qw.Gamma(0.5, 2)]
GROUPS = [{1: 0.99, 10: 0.01}, {1: 0.5, 2: 0.5}, {2: 1}, {3: 1}, {1: 0.9, 4: 0.1}]

#: A chart, the independent mean at its limit, and that mean's error.
Case = tuple[qw.Chart, float, float]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def queue(rng, groups):
    size = sum(size * share for size, share in groups.items())
    return qw.MG1(round(rng.uniform(0.3, 0.82) / size, 4), pick(rng, SERVICES), groups)


def single_law(rng):
    mean = pick(rng, [0.5, 3, 20])
    counts, durations = qw.Counts(mean, mean * pick(rng, [1, 2.5])), qw.Durations(1, pick(rng, [0.3, 0.7, 1]))
    return pick(rng, [queue(rng, {1: 1}), queue(rng, {1: 1}), counts, durations])


def shifted(rng, model):
    level = model.utilization if isinstance(model, qw.MG1) else model.mean
    return round(level * pick(rng, [0.4, 0.7, 1.3, 1.8, 2.5]), 4)


def solved(rng, model) -> Case:
    arl0 = pick(rng, [100, 370, 1e4, 1e6, 1e9])
    if rng.random() < 0.3:
        chart = qw.CUSUM(model, shifted(rng, model), arl0=arl0)
    else:
        smoothing, side = pick(rng, [0.025, 0.05, 0.1, 0.2]), pick(rng, ["upper", "lower", "both"])
        chart = qw.WLRT(model, smoothing=smoothing, side=side, arl0=arl0)
    return chart, *mean_run_length(chart)


def rare(rng) -> Case:
    """Design values that all but coincide are simulated, yet have the solved run length of either."""
    model = queue(rng, pick(rng, GROUPS)) if rng.random() < 0.3 else single_law(rng)
    level = shifted(rng, model)
    chart = qw.CUSUM(model, [level, level * (1 + 1e-9)], arl0=pick(rng, [1e4, 1e6, 1e9]))
    exact = qw.run_length(qw.CUSUM(model, level, limit=chart.limit))
    return chart, exact.mean, exact.error


def brute() -> Iterator[Case]:
    mixed = qw.MG1(0.5, qw.Mixture([(0.99, qw.Erlang(5, 0.2)), (0.01, qw.Exponential(10))]))
    for chart in (
        qw.GLR(0.7, arl0=1e6),
        qw.GLR(qw.Durations(1, 0.5), side="upper", arl0=1e6),
        qw.GLR(qw.MG1(0.2, qw.Exponential(1), {2: 1}), side="lower", arl0=1e6),
        qw.CUSUM(0.7, [0.8, 1.0, 1.5], arl0=1e6),
        qw.CompleteSampling(mixed, arl0=1e6),
    ):
        plain = qw.run_length(chart, method="simulation", runs=1_000, rng=SEED)
        yield chart, plain.mean, 2 * plain.error


def cases(part) -> Iterator[Case]:
    rng = np.random.default_rng(SEED)
    if part == "brute":
        yield from brute()
    for _ in range({"single": 80, "groups": 30, "rare": 30, "brute": 0}[part]):
        if part == "rare":
            yield rare(rng)
        else:
            yield solved(rng, single_law(rng) if part == "single" else queue(rng, pick(rng, GROUPS)))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["single", "groups", "rare", "brute"]:
        held, offs, start = [], [], time.process_time()
        for chart, mean, doubt in cases(part):
            arl0, error, method = chart.calibration
            if part in ("single", "groups") and not doubt < 0.01 * mean:
                print("no independent answer:", chart, flush=True)
                continue
            held.append(abs(arl0 - mean) <= error + doubt)
            offs.append(abs(arl0 / mean - 1))
            print(
                f"{'held  ' if held[-1] else 'MISSED'} off {arl0 / mean - 1:+.3%}, "
                f"stated {error / arl0:.3%}, check {doubt / mean:.3%}, {method}, {arl0:.3g}:",
                chart,
                flush=True,
            )
        print(
            f"{part}: {sum(held)} of {len(held)} held; off by {np.median(offs):.3%} in the median and "
            f"{max(offs):.2%} at most; {time.process_time() - start:.0f} s\n"
        )
