"""The false-alarm study: `python benches/study.py [SEEDS] [promise] [others] [peers]` prints its tables."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
from study_systems import OTHERS, SIX, Floats, System

import queuewatch as qw

BASELINE = 20_000
ARL0 = 5000
#: A healthy log has this many rows after the baseline. A changed one has these before and after its change.
HEALTHY = 80_000
LEAD, CHANGED = 5000, 20_000
RISE = 1.3
#: The healthy logs on which a peer's limit is tuned, and the rows after a change in which it must alarm.
TUNING_LOGS, PATIENCE = 4, 4000
SIGNALS = {"arrivals": "arrival_rate", "service": "service_time"}


@cache
def false_episodes(system: System, seeds: range) -> tuple[float, float]:
    """The rows per false episode over arl0, and the share of logs with an episode at the default arl0."""
    counts = []
    for seed in seeds:
        log = system.log(BASELINE + HEALTHY, seed)
        reports = (qw.monitor(log, baseline=BASELINE, arl0=arl0, **system.options) for arl0 in (ARL0, None))
        counts.append([len(report.episodes) for report in reports])
    chosen, default = np.array(counts).T
    return float(HEALTHY / max(chosen.mean(), 1e-9) / ARL0), float(np.mean(default > 0))


@dataclass(frozen=True)
class Detection:
    """The median rows to the alarm, and the shares of runs with one episode and with true intervals."""

    delay: float
    single: float
    change_covered: float
    level_covered: float


def changed_log(system: System, cause: str, seed: int) -> dict[str, Floats]:
    return system.log(BASELINE + LEAD + CHANGED, 10**6 + seed, BASELINE + LEAD, **{cause: RISE})


@cache
def detection(system: System, cause: str, seeds: range) -> Detection:
    """A run is single if the moved signal has one rise after the change, which lasts to the end."""
    change, runs = BASELINE + LEAD, []
    for seed in seeds:
        report = qw.monitor(changed_log(system, cause, seed), baseline=BASELINE, arl0=ARL0, **system.options)
        rises = [one for one in report.episodes if one.signal == SIGNALS[cause] and one.direction == "up"]
        rises = [one for one in rises if one.end_index is None or one.end_index > change]
        first = next((one for one in rises if one.alarm_index >= change), None)
        if first is None:
            runs.append((np.inf, False, False, False))
            continue
        (early, late), (low, high) = first.change_index_interval, first.after_interval
        single = len(rises) == 1 and first.end_index is None
        level = RISE * system.level(SIGNALS[cause])
        slack = 1e-9 * level  # for rounding, where the signal is constant
        runs.append(
            (
                first.alarm_index - change,
                single,
                early <= change <= late,
                low - slack <= level <= high + slack,
            )
        )
    delays, *shares = np.array(runs, dtype=float).T
    return Detection(float(np.median(delays)), *(float(share.mean()) for share in shares))


def table(head: list[str], rows: Iterable[list[str]]) -> None:
    print(f"| {' | '.join(head)} |\n{'|---' * len(head)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def promise(systems: Iterable[System], seeds: range) -> None:
    def row(system: System) -> list[str]:
        ratio, share = false_episodes(system, seeds)
        found = [detection(system, cause, seeds) for cause in SIGNALS]
        covered = np.mean([(one.change_covered, one.level_covered) for one in found], axis=0)
        return [
            system.name,
            f"{ratio:.2f}",
            f"{share:.0%}",
            " / ".join(f"{one.delay:,.0f}" for one in found),
            " / ".join(f"{one.single:.0%}" for one in found),
            f"{covered[0]:.0%} / {covered[1]:.0%}",
        ]

    head = [
        "System",
        "Rows per false episode ÷ arl0",
        "Logs with an episode, default arl0",
        "Delay: arrivals / service",
    ]
    table([*head, "One episode: arrivals / service", "Interval true: change / level"], map(row, systems))


def compare(systems: Iterable[System], seeds: range) -> None:
    from study_peers import PEERS, delay, lengths, tune

    def row(system: System) -> list[str]:
        rows_per_alarm = ARL0 * false_episodes(system, seeds)[0]
        healthy = [lengths(system.log(HEALTHY, seed)) for seed in range(TUNING_LOGS)]
        window = slice(BASELINE, BASELINE + LEAD + PATIENCE)
        changed = [[lengths(changed_log(system, cause, seed))[window] for seed in seeds] for cause in SIGNALS]
        delays = [[detection(system, cause, seeds).delay for cause in SIGNALS]]
        for settings in PEERS.values():
            tuned = [(detector, tune(detector, healthy, rows_per_alarm)) for detector in settings]
            tried = [[delay(*peer, logs, LEAD) for logs in changed] for peer in tuned]
            delays.append(tried[int(np.argmin(np.sum(tried, axis=1)))])
        cells = (
            " / ".join(f"{one:,.0f}" if one < np.inf else f"over {PATIENCE:,}" for one in pair)
            for pair in delays
        )
        return [system.name, f"{rows_per_alarm:,.0f}", *cells]

    table(["System", "Rows per false alarm", "queuewatch", *PEERS], map(row, systems))


if __name__ == "__main__":
    size = range(int(sys.argv[1]) if sys.argv[1:] else 100)
    parts = sys.argv[2:] or ["promise", "others", "peers"]
    if "promise" in parts:
        promise(SIX, size)
    if "others" in parts:
        promise(OTHERS, size)
    if "peers" in parts:
        compare(SIX, size)
