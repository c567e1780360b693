"""Writes a simulated log of jobs with two incidents at known times: lost workers, and more arrivals."""

import sys

import numpy as np
import polars as pl

import queuewatch as qw

JOBS, RISE_AT = 26_000, 19_000
OPENING = np.datetime64("2025-03-03T08:00:00")
#: Seconds after the opening.
LOST, BACK = 4 * 3600, 4 * 3600 + 20 * 60


def clock(seconds: float) -> str:
    return str(OPENING + np.timedelta64(int(seconds), "s"))[11:]


def main(path: str) -> None:
    service = qw.Erlang(order=4, scale=2.0)
    log = qw.simulate(
        qw.MG1(arrival_rate=0.7, service=service),
        JOBS,
        change_at=RISE_AT,
        after=qw.MG1(arrival_rate=0.91, service=service),
        servers={0: 8, LOST: 5, BACK: 8},
        rng=1,
    )
    times = {
        name: OPENING + (getattr(log, name) * 1000).astype("timedelta64[ms]")
        for name in ("arrival", "start", "departure")
    }
    pl.DataFrame(times).write_csv(path)
    print(f"Wrote {JOBS:,} simulated jobs to {path}.")
    print(f"3 of their 8 workers are lost from {clock(LOST)} to {clock(BACK)}.")
    print(f"Their arrivals rise from 42.0 to 54.6 a minute at {clock(log.arrival[RISE_AT])}.\n")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "simulated_log.csv")
