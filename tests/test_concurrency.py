"""Threads, forks and Ctrl-C."""

import os
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import queuewatch as qw

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def run(program):
    command = [sys.executable, "-W", "ignore", "-c", textwrap.dedent(program)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_separate_charts_in_threads_give_the_serial_results():
    lengths = qw.simulate(0.7, 500_000, rng=1).queue_length

    def scan(smoothing):
        return qw.WLRT(0.7, smoothing=smoothing).update_many(lengths).alarms.tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(scan, [0.02, 0.05, 0.1, 0.2])) == list(map(scan, [0.02, 0.05, 0.1, 0.2]))


@pytest.mark.parametrize("fleet", [False, True])
def test_a_batch_releases_the_gil_and_a_second_thread_gets_a_clear_error(fleet):
    def make():
        chart = qw.GLR(qw.Counts(3), limit=20)
        return qw.Fleet([chart]) if fleet else chart

    shared, counts = make(), np.random.default_rng(1).poisson(3, (1_000_000, 1) if fleet else 1_000_000)
    worker, refusals = threading.Thread(target=shared.update_many, args=(counts,)), set()
    worker.start()
    while worker.is_alive():
        try:
            shared.statistic  # noqa: B018
        except RuntimeError as error:
            refusals.add(str(error).split(";")[0])
    assert refusals == {f"this {'fleet' if fleet else 'chart'} is in use by another thread"}
    alone = make()
    alone.update_many(counts)
    assert shared.to_json() == alone.to_json()


def test_single_updates_from_many_threads_are_all_counted():
    chart = qw.CUSUM(qw.Counts(1), 2, limit=1e9)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: [chart.update(5) for _ in range(50_000)], range(4)))
    assert chart.age == 200_000


@posix
def test_a_forked_child_can_use_threads_after_its_parent_has():
    parent, child = run("""
        import os, queuewatch as qw
        def work():
            found = qw.run_length(qw.WLRT(0.7), method="simulation", runs=20_000, rng=1, threads=2)
            print(found.mean, flush=True)
        work()
        if os.fork() == 0:
            work()
            os._exit(0)
        os.wait()
    """)
    assert parent == child


@posix
@pytest.mark.parametrize(
    "call",
    [
        "qw.run_length(chart, method='simulation', runs=10_000_000, threads=2)",
        # A queue that is not empty at the start takes the grids, which need well over two seconds here.
        "qw.CUSUM(qw.MG1(0.75, qw.Erlang(5, 0.2), {1: 0.99, 10: 0.01}), 1.3, side='both', arl0=1e10,"
        " initial_length=1)",
        "qw.MM1(0.99, 1).steady_state(4_000_000), qw.simulate(qw.MG1(0.5, qw.Gamma(0.5, 2)), 50_000_000)",
        "chart.update_many(zeros)",
        "qw.Fleet([chart] * 100).update_many(zeros.reshape(-1, 100))",
    ],
)
def test_ctrl_c_stops_a_long_call_and_leaves_the_chart_as_it_was(call):
    # The timer counts processor time, so a busy machine does not matter.
    assert run(f"""
        import signal, time, numpy as np, queuewatch as qw
        chart, zeros = qw.GLR(0.5, limit=5), np.zeros(300_000_000, np.int64)
        before = chart.to_json()
        signal.signal(signal.SIGPROF, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_PROF, 0.2)
        start = time.process_time()
        try:
            {call}
        except KeyboardInterrupt:
            print(time.process_time() - start < 2, chart.to_json() == before)
    """) == ["True", "True"]
