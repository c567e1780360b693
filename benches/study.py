"""The false-alarm study: `python benches/study.py [SEEDS] [PART...]` prints its tables.

The parts are promise, others, pools, peers and incidents; all of them by default.
"""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from study_pools import INCIDENTS, POOLS, STRICKEN, Pool
from study_systems import OTHERS, SIX, Floats, System

import queuewatch as qw

BASELINE = 20_000
ARL0 = 5000
#: A healthy log has this many rows after the baseline. A changed one has these before and after its change.
HEALTHY = 80_000
LEAD, CHANGED = 5000, 20_000
RISE = 1.3
#: The healthy logs on which a peer's limit is tuned, and the rows after a change in which it must alarm.
TUNING_LOGS, PATIENCE = 4, 3000
SIGNALS = {"arrivals": "arrival_rate", "service": "service_time"}


@cache
def false_episodes(system: System | Pool, seeds: range) -> tuple[float, float]:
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
    """The median rows to the alarm, and changed jobs that had ended by then; and the shares of runs with one
    episode and with true intervals."""

    delay: float
    ended: float
    single: float
    change_covered: float
    level_covered: float


def changed_log(system: System, cause: str, seed: int) -> dict[str, Floats]:
    return system.log(BASELINE + LEAD + CHANGED, 10**6 + seed, BASELINE + LEAD, **{cause: RISE})


@cache
def detection(system: System, cause: str, seeds: range) -> Detection:
    """A run is single if the moved signal's first rise after the change lasts, or becomes normal."""
    change, runs = BASELINE + LEAD, []
    for seed in seeds:
        log = changed_log(system, cause, seed)
        report = qw.monitor(log, baseline=BASELINE, arl0=ARL0, **system.options)
        rises = [one for one in report.episodes if one.signal == SIGNALS[cause] and one.direction == "up"]
        rises = [one for one in rises if one.end_index is None or one.end_index > change]
        first = next((one for one in rises if one.alarm_index >= change), None)
        if first is None:
            runs.append((np.inf, np.inf, False, False, False))
            continue
        (early, late), (low, high) = first.change_index_interval, first.after_interval
        single = first is rises[0] and first.outcome in (None, "new_normal")
        level = RISE * system.level(SIGNALS[cause])
        slack = 1e-9 * level  # for rounding, where the signal is constant
        runs.append(
            (
                first.alarm_index - change,
                np.sum(log["departure"][change:] <= first.alarm_time),
                single,
                early <= change <= late,
                low - slack <= level <= high + slack,
            )
        )
    delays, ended, *shares = np.array(runs, dtype=float).T
    return Detection(
        float(np.median(delays)), float(np.median(ended)), *(float(share.mean()) for share in shares)
    )


def table(head: list[str], rows: Iterable[list[str]]) -> None:
    print(f"| {' | '.join(head)} |\n{'|---' * len(head)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def promise(systems: Sequence[System], seeds: range) -> None:
    def row(system: System) -> list[str]:
        ratio, share = false_episodes(system, seeds)
        found = [detection(system, cause, seeds) for cause in SIGNALS]
        covered = np.mean([(one.change_covered, one.level_covered) for one in found], axis=0)
        return [
            system.name,
            f"{ratio:.2f}",
            f"{share:.0%}",
            " / ".join(f"{one.delay:,.0f}" for one in found) + f" ({found[1].ended:,.0f})",
            " / ".join(f"{one.single:.0%}" for one in found),
            f"{covered[0]:.0%} / {covered[1]:.0%}",
        ]

    head = [
        "System",
        "Rows per false episode ÷ arl0",
        "Logs with an episode, default arl0",
        "Delay: arrivals / service (jobs ended)",
    ]
    table([*head, "One episode: arrivals / service", "Interval true: change / level"], map(row, systems))
    found = [detection(system, cause, seeds) for system in systems for cause in SIGNALS]
    change, level = np.mean([(one.change_covered, one.level_covered) for one in found], axis=0)
    print(f"Intervals true in {len(found) * len(seeds):,} runs: change {change:.1%}, level {level:.1%}\n")


def pools(seeds: range) -> None:
    rates = ((pool.name, *false_episodes(pool, seeds)) for pool in POOLS)
    table(
        ["System", "Rows per false episode ÷ arl0", "Logs with an episode, default arl0"],
        ([name, f"{ratio:.2f}", f"{share:.0%}"] for name, ratio, share in rates),
    )


def _rows_to_alarm(arrival: Floats, alarms: Floats, change: int) -> float:
    """The arrivals after row `change` up to the first alarm from then on."""
    first = alarms[alarms >= arrival[change]].min(initial=np.inf)
    rows = np.searchsorted(arrival, first, side="right") - 1 - change
    return float(rows) if rows < PATIENCE - 1 else np.inf


def _first_alarm(system: System | Pool, log: dict[str, Floats]) -> tuple[float, str]:
    """The monitor's delay, by the peers' rule that any alarm counts, and the signal that it names."""
    change = BASELINE + LEAD
    report = qw.monitor(log, baseline=BASELINE, arl0=ARL0, **system.options)
    for one in report.episodes:
        if one.alarm_time >= log["arrival"][change]:
            return _rows_to_alarm(log["arrival"], np.array([one.alarm_time]), change), one.signal
    return np.inf, "none"


def _race(
    system: System | Pool, incidents: dict[str, dict[str, float]], seeds: range, adwin_blocks: tuple[int, ...]
) -> Iterator[list[str]]:
    from study_peers import PEERS, columns, settings

    def cell(delay: float) -> str:
        return f"{delay:,.0f}" if delay < np.inf else f"over {PATIENCE:,}"

    rows_per_alarm = ARL0 * false_episodes(system, seeds)[0]
    healthy = [columns(system.log(HEALTHY, seed)) for seed in range(TUNING_LOGS)]
    tried = list(settings(list(healthy[0]), adwin_blocks))
    tuned = [setting.tuned(healthy, TUNING_LOGS * HEALTHY / rows_per_alarm) for setting in tried]
    for name, incident in incidents.items():
        ours, theirs = [], []
        for seed in seeds:
            log = system.log(BASELINE + LEAD + PATIENCE, 10**6 + seed, BASELINE + LEAD, **incident)
            ours.append(_first_alarm(system, log))
            seen = columns({role: times[BASELINE:] for role, times in log.items()})
            theirs.append([_rows_to_alarm(log["arrival"], peer(seen), BASELINE + LEAD) for peer in tuned])
        delay, delays = np.median([rows for rows, _ in ours]), np.median(theirs, axis=0)
        signal, times = Counter(signal for _, signal in ours).most_common(1)[0]
        best = [
            min((rows, one.column) for rows, one in zip(delays, tried, strict=True) if one.peer == peer)
            for peer in PEERS
        ]
        yield [
            f"{system.name} ({rows_per_alarm:,.0f})" * (name == next(iter(incidents))),
            name,
            f"{cell(delay)} ({signal}, {times / len(seeds):.0%})",
            *(cell(rows) for rows, _ in best[:2]),
            *(f"{cell(rows)} ({column})" for rows, column in best[2:]),
        ]


def compare(
    systems: Iterable[System | Pool], names: Iterable[str], seeds: range, adwin_blocks: tuple[int, ...]
) -> None:
    from study_peers import PEERS

    incidents = {name: INCIDENTS[name] for name in names}
    table(
        ["System (rows per false alarm)", "Incident", "queuewatch", *PEERS],
        (row for system in systems for row in _race(system, incidents, seeds, adwin_blocks)),
    )


if __name__ == "__main__":
    size = range(int(sys.argv[1]) if sys.argv[1:] else 100)
    parts = {
        "promise": lambda: promise(SIX, size),
        "others": lambda: promise(OTHERS, size),
        "pools": lambda: pools(size),
        "peers": lambda: compare(SIX, list(INCIDENTS)[:2], size, (16, 64)),
        # These incidents show within a few rows, so ADWIN gets short blocks too.
        "incidents": lambda: compare(STRICKEN, INCIDENTS, size, (4, 16, 64)),
    }
    for part in sys.argv[2:] or parts:
        parts[part]()
