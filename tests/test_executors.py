"""Work that is given to an executor, and the interpreter that the extension needs."""

import os
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import queuewatch as qw
from queuewatch import _executors


def run(program):
    command = [sys.executable, "-c", textwrap.dedent(program)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_stops_the_work_in_a_thread_pool_and_leaves_the_pool_usable():
    # Processor time is counted, so a busy machine does not matter.
    done = run("""
        import signal, threading, time, queuewatch as qw
        from concurrent.futures import ThreadPoolExecutor
        signal.signal(signal.SIGINT, signal.default_int_handler)
        chart, start = qw.GLR(0.5, limit=9), time.process_time()
        def press():
            while time.process_time() - start < 0.5:
                time.sleep(0.01)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        threading.Thread(target=press).start()
        with ThreadPoolExecutor(2) as pool:
            try:
                qw.run_length(chart, method="simulation", runs=2_000_000, threads=1, executor=pool)
            except KeyboardInterrupt:
                again = qw.run_length(qw.WLRT(0.7), executor=pool).mean
        print(time.process_time() - start < 2.5, round(again))
    """)
    assert done.stdout.split() == ["True", "370"], done.stderr


def test_an_error_stops_the_other_tasks_and_nothing_is_kept():
    def work(runs):
        return qw.run_length(qw.GLR(0.5, limit=9), method="simulation", runs=runs, threads=1)

    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="runs"):
        _executors.gather(pool, work, [-1, 2_000_000])
    assert _executors._SWITCHES == {}


def test_dask_reads_a_mended_file_again(tmp_path):
    distributed = pytest.importorskip("distributed")
    (path := tmp_path / "log.csv").write_text("")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        with pytest.raises(ValueError, match="empty") as first:  # its traceback keeps the task alive
            qw.monitor([path], executor=client)
        path.write_text("arrival\n" + "\n".join(map(str, qw.simulate(0.5, 2000, rng=1).arrival)))
        assert qw.monitor([path], executor=client)[str(path)].observations == 2000
    assert str(path) in str(first.value)


@pytest.mark.parametrize("enabled", [True, False])
def test_the_extension_loads_only_with_a_gil(enabled):
    done = run(f"import sys; sys._is_gil_enabled = lambda: {enabled}; import queuewatch._core")
    assert (done.returncode == 0, "PYTHON_GIL=0" in done.stderr) == (enabled, not enabled)


@pytest.mark.parametrize("count", [0, 1, 2, 1001])
def test_threads_give_the_results_in_order_and_end_with_the_call(count):
    before = threading.active_count()
    assert _executors.gather_on_threads(str, range(count)) == list(map(str, range(count)))
    assert threading.active_count() <= before
