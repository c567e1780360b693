"""Kills `queuewatch watch` at random, while its webhook is down part of the time, and checks what arrived.

    python benches/live_kills.py [--kills 1000] [--seed 1]

Each life replays a simulated log, a little longer than the last did, until SIGKILL comes. It needs Linux.
The webhook must get every event of one undisturbed run, in order, and every checkpoint must open. Lives are
forked from a process that has done the imports, so that the kills fall on work and not on starting Python.
"""

import argparse
import contextlib
import json
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import psutil

ROWS_A_LIFE = 60
#: The most processor time in a life, in seconds, and the looks that may find it idle.
LIFE, IDLE_LOOKS = 0.3, 25
OPTIONS = ["--baseline", "2000", "--arl0", "10000", "--season", "none", "--clock", "log"]
PRELOADED = [
    "polars",
    "queuewatch._cli.app",
    "queuewatch._cli.watch",
    "queuewatch._live.log_source",
    "queuewatch._live.poll_source",
    "typer._adapters",
    "pydantic.type_adapter",
    "pydantic.fields",
    "numpy.ma",
    "queuewatch._cli.design",
    "queuewatch._cli.changepoint",
    "queuewatch._cli.regimes",
    "queuewatch._cli.validate",
]


def simulated_log(rows, rng):
    """Arrivals that come four times as fast for 100 rows in every 400."""
    busy = (np.arange(rows) >= 2000) & (np.arange(rows) % 400 < 100)
    times = np.cumsum(rng.exponential(np.where(busy, 0.25, 1)))
    return [b"arrival\n", *(f"{time:.6f}\n".encode() for time in times)]


class Webhook(HTTPServer):
    """While it is down it fails, or hangs up, or takes an event and hangs up before it answers."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.fault, self.events, self.refused = None, [], 0

    def handle_error(self, *_):
        pass


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        fault, event = self.server.fault, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.refused += fault is not None
        if fault in (None, "forget to answer"):
            self.server.events.append(event)
        if fault in (None, "fail"):
            self.send_response(503 if fault else 204)
            self.end_headers()

    def log_message(self, *_):
        pass


def live(arguments, source, folder):
    from queuewatch._cli import main

    os.dup2(source.fileno(), 0)
    for descriptor, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    sys.argv[1:] = ["watch", *OPTIONS, *map(str, arguments)]
    main()


@contextlib.contextmanager
def life(context, folder, *arguments):
    """A running `watch`, and its input."""
    source, sink = context.Pipe(duplex=False)
    process = context.Process(target=live, args=(arguments, source, folder))
    process.start()
    source.close()
    with sink, open(sink.fileno(), "wb", closefd=False) as stream:
        yield process, stream
    process.join()


def identities(events):
    return [(event["event"], event["number"], event["alarm_index"], event["end_index"]) for event in events]


def let_work(process, seconds, until=bool):
    """Waits by the process's own time, so that a busy machine does not move all kills to its start."""
    own = psutil.Process(process.pid)
    with contextlib.suppress(psutil.Error):
        end, idle = sum(own.cpu_times()[:2]) + seconds, 0
        while sum(own.cpu_times()[:2]) < end and idle < IDLE_LOOKS and not until():
            idle += all(thread_sleeps(process.pid))
            time.sleep(0.002)


def thread_sleeps(pid):
    for stat in Path(f"/proc/{pid}/task").glob("*/stat"):
        with contextlib.suppress(OSError):
            yield stat.read_text().rpartition(")")[2].split()[0] not in "RD"


def measure(kills, seed, folder):
    context, chance = multiprocessing.get_context("forkserver"), random.Random(seed)
    context.set_forkserver_preload(PRELOADED)
    lines = simulated_log(2000 + kills * ROWS_A_LIFE, np.random.default_rng(seed))
    (calm := folder / "calm").mkdir()
    with life(context, calm, "--state", calm / "state") as (_, stream):
        stream.writelines(lines)
    expected = identities(map(json.loads, (calm / "out").read_text().splitlines()))

    with Webhook() as hook:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        arguments = "--state", folder / "state", "--webhook", f"http://127.0.0.1:{hook.server_port}"
        refused = down = mid_checkpoint = 0
        for number in range(kills):
            if chance.random() < 0.1:
                hook.fault = chance.choice([None, None, None, "fail", "hang up", "forget to answer"])
            down += hook.fault is not None
            sent, draft = 2001 + number * ROWS_A_LIFE, folder / ".state.tmp"
            stale, aimed = draft.exists(), chance.random() < 0.3
            with life(context, folder, *arguments) as (process, stream), contextlib.suppress(BrokenPipeError):
                stream.writelines(lines[:sent])
                stream.flush()
                # Some kills aim at a checkpoint that is being written.
                let_work(
                    process,
                    1 if aimed else chance.uniform(0, LIFE),
                    draft.exists if aimed and not stale else bool,
                )
                process.kill()
            mid_checkpoint += (folder / ".state.tmp").exists()
            refused += process.exitcode != -signal.SIGKILL
        hook.fault, early = None, len(set(identities(hook.events)))
        with life(context, folder, *arguments) as (process, stream):
            stream.writelines(lines)
        hook.shutdown()
    arrived = identities(hook.events)
    firsts = list(dict.fromkeys(arrived))
    return {
        "kills": kills,
        "kills during a checkpoint": mid_checkpoint,
        "lives with the webhook down": down,
        "requests that failed": hook.refused,
        "events of the undisturbed run": len(expected),
        "events that arrived between kills": early,
        "events repeated": len(arrived) - len(firsts),
        "events lost": len(set(expected) - set(arrived)),
        "events that differ or are out of order": sum(a != b for a, b in zip(firsts, expected, strict=False))
        + max(len(firsts) - len(expected), 0),
        "starts refused, for a damaged state or a stale lock": refused + (process.exitcode != 0),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        found = measure(arguments.kills, arguments.seed, Path(folder))
    print("\n".join(f"{count:7,}  {name}" for name, count in found.items()))
    sys.exit(any(list(found.values())[-3:]))


if __name__ == "__main__":
    main()
