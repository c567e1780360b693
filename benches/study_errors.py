"""Do the stated errors of limits hold? A seeded sweep over laws, charts, sides and `arl0`.

`python benches/study_errors.py [--seed N] [PART ...]` prints each case, and the share that held. A case holds
if its stated error covers the distance to an independent answer. A chain is refined until the case holds by
more than the chain's own error, or else as far as can be afforded; that error is never added to the stated
one. Against a simulation, the stated error and two standard errors of the simulation add in quadrature.
"""

import argparse
import math
import time
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from fine_chains import mean_run_lengths

import queuewatch as qw

SERVICES = [qw.Exponential(1), qw.Erlang(5, 0.2), qw.Deterministic(1), qw.Gamma(0.5, 2)]
GROUPS = [{1: 0.99, 10: 0.01}, {1: 0.5, 2: 0.5}, {2: 1}, {3: 1}, {1: 0.9, 4: 0.1}]
SIDES = ["upper", "lower", "both"]
ARL0S = [100, 370, 1e4, 1e6, 1e9]

#: A deterministic answer with a larger relative error than this judges nothing. Importance sampling states
#: several percent, so a rougher answer still judges that.
MOST_DOUBT, MOST_DOUBT_FOR_SAMPLING = 0.01, 0.03


@dataclass
class Case:
    """A chart, the independent mean at its limit, and that mean's error."""

    chart: qw.Chart
    mean: float
    doubt: float
    is_simulated: bool = False

    @property
    def stated(self) -> float:
        """A plain simulation states its standard error."""
        _, error, method = self.chart.calibration
        return 2 * error if method == "simulation" else error

    @property
    def margin(self) -> float:
        allowed = math.hypot(self.stated, self.doubt) if self.is_simulated else self.stated
        return allowed - abs(self.chart.arl0 - self.mean)

    @property
    def is_clear(self) -> bool:
        return self.is_simulated or abs(self.margin) > self.doubt

    @property
    def is_answered(self) -> bool:
        is_sampled = self.chart.calibration.method == "importance sampling"
        most = MOST_DOUBT_FOR_SAMPLING if is_sampled else MOST_DOUBT
        return self.is_simulated or self.doubt < most * self.mean

    def __str__(self) -> str:
        if not self.is_answered:
            return f"no independent answer: {self.chart}"
        arl0, _, method = self.chart.calibration
        return (
            f"{'held  ' if self.margin >= 0 else 'MISSED'}{' ' if self.is_clear else '?'} "
            f"off {arl0 / self.mean - 1:+.3%}, stated {self.stated / arl0:.3%}, "
            f"check {self.doubt / self.mean:.3%}, {method}, {arl0:.3g}: {self.chart}"
        )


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


def grouped_law(rng):
    return queue(rng, pick(rng, GROUPS))


def any_law(rng):
    return grouped_law(rng) if rng.random() < 0.3 else single_law(rng)


def solved_case(rng, model) -> Case:
    arl0 = pick(rng, ARL0S)
    if rng.random() < 0.3:
        chart = qw.CUSUM(model, shifted(rng, model), arl0=arl0)
    else:
        chart = qw.WLRT(model, smoothing=pick(rng, [0.025, 0.05, 0.1, 0.2]), side=pick(rng, SIDES), arl0=arl0)
    return against_chain(chart)


def against_chain(chart: qw.Chart) -> Case:
    case = Case(chart, math.nan, math.nan)
    for mean, doubt in mean_run_lengths(chart):
        case = Case(chart, mean, doubt)
        if case.is_answered and case.margin > doubt:
            break
    return case


def against_runs(rng, chart, runs) -> Case:
    plain = qw.run_length(chart, method="simulation", runs=runs, rng=rng)
    return Case(chart, plain.mean, 2 * plain.error, is_simulated=True)


def single(rng) -> Iterator[Case]:
    return (solved_case(rng, single_law(rng)) for _ in range(200))


def groups(rng) -> Iterator[Case]:
    return (solved_case(rng, grouped_law(rng)) for _ in range(60))


def two_sums(rng) -> Iterator[Case]:
    """Simulation assumes nothing about how the sums of a two-sided CUSUM bear on each other."""
    for _ in range(40):
        model = grouped_law(rng)
        level = round(model.utilization * pick(rng, [1.3, 1.8, 2.5]), 4)
        yield against_runs(rng, qw.CUSUM(model, level, side="both", arl0=pick(rng, [100, 370])), 500_000)


def two_chains(rng: np.random.Generator) -> Iterator[Case]:
    """Two-sided CUSUMs whose cycles are short enough to be followed from every queue length."""
    for _ in range(30):
        model = grouped_law(rng)
        level, arl0 = round(model.utilization * pick(rng, [1.8, 2.5, 4]), 4), pick(rng, ARL0S)
        yield against_chain(qw.CUSUM(model, level, side="both", arl0=arl0))


def against_solved(model: qw.MG1 | qw.Counts | qw.Durations, level: float, arl0: float) -> Case:
    """Design values that all but coincide are simulated, yet have the solved run length of either."""
    chart = qw.CUSUM(model, [level, level * (1 + 1e-13)], arl0=arl0)
    solved = qw.CUSUM(model, level, limit=chart.limit).calibration
    return Case(chart, solved.arl0, solved.error)


def rare(rng) -> Iterator[Case]:
    for _ in range(40):
        model = any_law(rng)
        yield against_solved(model, shifted(rng, model), pick(rng, [1e4, 1e6, 1e9]))


def drains(rng: np.random.Generator) -> Iterator[Case]:
    """Under group arrivals, a lower sum's rare alarm comes while a very long queue drains."""
    for _ in range(20):
        model = grouped_law(rng)
        yield against_solved(model, round(model.utilization * pick(rng, [0.2, 0.4, 0.7]), 4), 1e9)


def simulated_chart(rng, arl0):
    """A chart that no solver takes."""
    kind, model, side = rng.random(), any_law(rng), pick(rng, SIDES)
    if kind < 0.6:
        zero_floor = not isinstance(model, qw.Durations) and rng.random() < 0.3
        return qw.GLR(model, side=side, zero_floor=zero_floor, arl0=arl0)
    if kind < 0.8:
        return qw.CUSUM(
            model, [1.01 * shifted(rng, model), shifted(rng, model), 0.99 * shifted(rng, model)], arl0=arl0
        )
    mixed = qw.Mixture([(0.99, qw.Erlang(5, 0.2)), (0.01, qw.Exponential(10))])
    model = qw.MG1(round(rng.uniform(0.3, 0.7), 4), pick(rng, [mixed, qw.Empirical([0.5, 1, 4], [6, 3, 1])]))
    return qw.CompleteSampling(model, smoothing=pick(rng, [0.025, 0.1]), side=side, arl0=arl0)


def brute(rng) -> Iterator[Case]:
    mixed = qw.MG1(0.5, qw.Mixture([(0.99, qw.Erlang(5, 0.2)), (0.01, qw.Exponential(10))]))
    for chart in (
        qw.GLR(0.7, arl0=1e6),
        qw.GLR(qw.Durations(1, 0.5), side="upper", arl0=1e6),
        qw.GLR(qw.MG1(0.2, qw.Exponential(1), {2: 1}), side="lower", arl0=1e6),
        qw.GLR(qw.MG1(0.3709, qw.Erlang(5, 0.2), {2: 1}), side="lower", arl0=1e6),
        qw.GLR(qw.MG1(0.23, qw.Exponential(1), {3: 1}), side="lower", arl0=1e6),
        qw.CUSUM(0.7, [0.8, 1.0, 1.5], arl0=1e6),
        qw.CompleteSampling(mixed, arl0=1e6),
    ):
        # A whole number as the seed gives each chart the same streams.
        yield against_runs(rng.bit_generator.seed_seq.entropy, chart, 1_000)


def reach(rng) -> Iterator[Case]:
    """Nothing else reaches 1e9 for these charts, so the check is a second estimate from another seed."""
    for _ in range(20):
        try:
            chart = simulated_chart(rng, 1e9)
        except ValueError as error:
            print("REFUSED", error, flush=True)
            continue
        again = qw.run_length(chart, rng=rng)
        yield Case(chart, again.mean, again.error, is_simulated=True)


def summary(cases: Iterable[Case]) -> str:
    """Prints each case on the way."""
    judged, unbounded, unanswered = [], 0, 0
    for case in cases:
        print(case, flush=True)
        if math.isinf(case.stated):
            unbounded += 1
        elif not case.is_answered:
            unanswered += 1
        else:
            judged.append(case)
    offs = [abs(case.chart.arl0 / case.mean - 1) for case in judged]
    stated = [case.stated / case.chart.arl0 for case in judged]
    return (
        f"{sum(case.margin >= 0 for case in judged)} of {len(judged)} held, with "
        f"{sum(not case.is_clear for case in judged)} too close to be sure; {unbounded} stated no bound and "
        f"{unanswered} had no independent answer. In the median and at most, the stated error was "
        f"{np.median(stated):.3%} and {max(stated):.3%}, "
        f"and the distance {np.median(offs):.3%} and {max(offs):.3%}."
    )


PARTS = {part.__name__: part for part in (single, groups, two_sums, two_chains, rare, drains, brute, reach)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*cannot be bounded")
    for name in arguments.parts or PARTS:
        start, found = time.process_time(), summary(PARTS[name](np.random.default_rng(arguments.seed)))
        print(f"{name}: {found} {time.process_time() - start:.0f} s\n")
