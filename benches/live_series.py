"""The processor time and memory with which one `watch` follows many series in a real Prometheus.

    python benches/live_series.py [--series 1000] [--minutes 15] [--history 6]

The series are simulated counters with a 15 s step. `watch` keeps a checkpoint, and its metrics are scraped
at the same step. Only the time after the history is counted.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
import servers

STEP = 15


def samples(series, first, steps):
    """These reach into the future, so that each poll finds a new point."""
    rng = np.random.default_rng(1)
    totals = rng.poisson(STEP * rng.lognormal(1, 1, series), (steps, series)).cumsum(axis=0)
    for number, column in enumerate(totals.T):
        name = f'jobs_total{{queue="q{number}"}}'
        yield from ((name, first + at * STEP, total) for at, total in enumerate(column.tolist()))


def measure(folder, series, minutes, hours):
    past, future = int(hours * 3600 / STEP), int((minutes + 30) * 60 / STEP)
    servers.backfill(folder, samples(series, (int(time.time()) // STEP - past) * STEP - 5, past + future))
    port, state = servers.free_port(), folder / "state"
    with servers.Prometheus(folder) as prometheus:
        command = [
            sys.executable,
            "-m",
            "queuewatch",
            "watch",
            "--prometheus",
            prometheus.url,
            "--state",
            state,
        ]
        command += ["--query", "jobs_total", "--since", f"{hours}h", "--step", STEP, "--metrics-port", port]
        with servers.Process(command, folder / "watch.log") as watch:
            servers.wait_for(lambda: "read the history" in watch.log.read_text(), "the history", 1800)
            process = psutil.Process(watch.process.pid)
            learning, began, memory = sum(process.cpu_times()[:2]), time.monotonic(), []

            def scrape():
                lines = servers.get(f"http://127.0.0.1:{port}/metrics").splitlines()
                return sum(float(line.split()[-1]) for line in lines if line.startswith("queuewatch_observ"))

            before = rows = scrape()
            for turn in range(1, int(minutes * 60 / STEP) + 1):
                time.sleep(max(began + turn * STEP - time.monotonic(), 0))
                rows = scrape()
                memory.append(process.memory_info().rss / 1e6)
            share = (sum(process.cpu_times()[:2]) - learning) / (time.monotonic() - began)
    quarters = [float(np.median(part)) for part in np.array_split(memory, 4)]
    print(f"{series:,} series; {hours:g} h of history took {learning:.0f} s of processor time")
    print(f"then {rows - before:,.0f} points in {minutes:g} min took {share:.1%} of a core")
    print(f"resident memory in each quarter of that: {', '.join(f'{one:.0f}' for one in quarters)} MB")
    print(f"checkpoint: {state.stat().st_size / 1e6:.1f} MB")
    return share <= 0.1 and quarters[-1] <= 1.05 * quarters[1] and rows - before >= (len(memory) - 2) * series


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--history", type=float, default=6, help="hours")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(not measure(Path(temporary), arguments.series, arguments.minutes, arguments.history))
