"""Incidents in a real Celery pool, as Alertmanager sees them.

    python benches/live_celery.py [killed frozen slowed healthy] [--repeats N] [--minutes M] [--keep FOLDER]

Each run has its own pool, which learns for three minutes. Delays include the 2 s allowed for late events.
"""

import argparse
import signal
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
from celery_pool import WORKERS, Pool
from servers import wait_for

OPTIONS = ["--baseline", 2000, "--false-alarm-every", "1d", "--lateness", "2s"]
#: Seconds before an incident, of it, and at least and at most after it.
BEFORE, DURING, AFTER, PATIENCE = 20, 40, 120, 400
HALF = WORKERS // 2


def signal_to(number, count):
    return lambda pool: [worker.send(number) for worker in pool.workers[:count]]


#: How each incident begins and ends, and the signal that should name it.
CASES = {
    "killed": (lambda pool: pool.kill(HALF), lambda pool: pool.hire(HALF), "capacity"),
    "frozen": (signal_to(signal.SIGSTOP, HALF), signal_to(signal.SIGCONT, HALF), "capacity"),
    "stalled": (signal_to(signal.SIGSTOP, WORKERS), signal_to(signal.SIGCONT, WORKERS), "capacity"),
    "slowed": (lambda pool: pool.slow_down(2), lambda pool: pool.slow_down(1), "service_time"),
}


class Alerts:
    """When each alert was first and last seen firing."""

    def __init__(self, pool):
        self.pool, self.seen, self.firing = pool, {}, []

    def follow(self, seconds, at_most=0):
        start = time.time()
        while (now := time.time()) < start + seconds or (self.firing and now < start + at_most):
            self.firing = self.pool.alerts()
            for alert in self.firing:
                key = alert["labels"].get("signal"), alert["labels"].get("cause"), alert["startsAt"]
                self.seen.setdefault(key, [now, now])[1] = now
            time.sleep(0.25)


def run(case, folder, minutes):
    with Pool(folder, OPTIONS) as pool:
        wait_for(pool.has_learnt, "the baseline", 900)
        alerts = Alerts(pool)
        if case == "healthy":
            alerts.follow(60 * minutes)
            print(
                f"| healthy, {minutes:g} min | {len(alerts.seen)} | {[*alerts.seen] or ''} | | |", flush=True
            )
            return not alerts.seen
        begin, end, wanted = CASES[case]
        alerts.follow(BEFORE)
        began = time.time()
        begin(pool)
        alerts.follow(DURING)
        ended = time.time()
        end(pool)
        (folder / "incident.txt").write_text(f"{case} {began} {ended}\n")
        alerts.follow(AFTER, PATIENCE)
    names = ", ".join(f"{name} ({cause})" for name, cause, _ in alerts.seen)
    first, last = next(iter(alerts.seen.values()), (None, None))
    delay = f"{first - began:.1f} s" if first else "never"
    resolved = f"{last - ended:.0f} s" if last and not alerts.firing else "never"
    print(f"| {case} | {len(alerts.seen)} | {names} | {delay} | {resolved} |", flush=True)
    return [key[0] for key in alerts.seen] == [wanted] and first > began and not alerts.firing


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, "healthy"])
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=20, help="of the healthy run, after its baseline")
    parser.add_argument("--keep", type=Path, help="keep each run's events and logs here")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - {*CASES, "healthy"}:
        parser.error(f"no such case: {min(unknown)}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("| Workers | Alerts | Signal (cause) | Fired after | Resolved after the repair |")
    print("|---|---|---|---|---|")
    met = True
    with tempfile.TemporaryDirectory() as temporary:
        for case in arguments.cases * arguments.repeats:
            (parent := (arguments.keep or Path(temporary)).resolve()).mkdir(parents=True, exist_ok=True)
            met &= run(case, Path(tempfile.mkdtemp(prefix=f"{case}-", dir=parent)), arguments.minutes)
    sys.exit(not met)


if __name__ == "__main__":
    main()
