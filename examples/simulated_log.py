"""Writes a simulated event log in which arrivals rise by 30% at a known time."""

import sys

import numpy as np
import polars as pl

import queuewatch as qw

CUSTOMERS, CHANGE_AT = 20_000, 12_000


def main(path: str) -> None:
    healthy = qw.MG1(arrival_rate=0.7, service=qw.Erlang(order=4, scale=0.25))
    log = qw.simulate(healthy, CUSTOMERS, change_at=CHANGE_AT, after=0.91, rng=1)
    opening = np.datetime64("2025-03-03T08:00:00")
    times = {
        name: opening + (getattr(log, name) * 1000).astype("timedelta64[ms]")
        for name in ("arrival", "start", "departure")
    }
    pl.DataFrame(times).write_csv(path)
    print(f"Wrote {CUSTOMERS:,} simulated jobs to {path}.")
    when = times["arrival"][CHANGE_AT].astype("datetime64[s]")
    print(f"Their arrivals rise from 42.0 to 54.6 a minute at {str(when).replace('T', ' ')}.\n")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "simulated_log.csv")
