"""Many queues and files, executors, and the command line."""

import gc
import json
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest

import queuewatch as qw


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    frames = {
        "steady": qw.simulate(0.6, 8000, rng=1),
        "slower": qw.simulate(0.6, 8000, change_at=5000, after=qw.MM1(0.6, 0.65), rng=2),
        "tiny": qw.simulate(0.6, 4, rng=3),
    }
    frames = {name: log.to_polars().drop("queue_length") for name, log in frames.items()}
    frames["all"] = pl.concat(frame.with_columns(desk=pl.lit(name)) for name, frame in frames.items())
    for name, frame in frames.items():
        frame.write_csv(folder / f"{name}.csv")
    return {name: folder / f"{name}.csv" for name in frames}


def test_by_watches_each_queue_as_if_alone(files):
    reports = qw.monitor(files["all"], by="desk")
    assert set(reports) == {"steady", "slower", "tiny"}
    assert reports.episodes == qw.monitor(files["slower"]).episodes != []
    assert reports.warnings[-1].startswith("tiny: Not watched: too few rows")
    assert reports.to_polars()["queue"].to_list() == ["slower"]
    assert pickle.loads(pickle.dumps(reports)) == reports
    assert str(reports).startswith("1 of 3 queues changed.\n\n== slower ==")


def require_local_results(files, executor):
    paths = [files["steady"], files["slower"]]
    assert qw.monitor(paths, executor=executor) == qw.monitor(paths)
    assert qw.monitor(files["all"], by="desk", executor=executor) == qw.monitor(files["all"], by="desk")
    with pytest.raises(ValueError, match=r"steady\.csv.*nowhere"):
        qw.monitor(paths, arrival="nowhere", executor=executor)


def test_threads_and_processes_give_the_local_result(files):
    with ThreadPoolExecutor(2) as threads:
        require_local_results(files, threads)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        require_local_results(files, processes)


def test_a_dask_cluster_gives_the_local_result(files):
    from distributed import Client, LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        require_local_results(files, client.get_executor())


def test_the_command_gives_an_account_json_and_a_status(files, cli):
    told = cli("monitor", files["slower"], "--fail-on-alarm")
    assert told.returncode == 1
    reading, verdict, *_ = told.stdout.split("\n\n")
    assert reading.startswith("Read CSV")
    assert verdict.startswith("Changed: the service time rose by 5")
    assert all(label in told.stdout for label in ("Began", "Cause  service", "utilization 0.", "Wait"))
    data = cli("monitor", files["slower"], "--json", "--baseline", "3000", "--arl0", "1e5", "--servers", "1")
    assert data.returncode == 0
    assert (
        json.loads(data.stdout) == qw.monitor(files["slower"], baseline=3000, arl0=1e5, servers=1).to_dict()
    )
    several = cli("monitor", files["steady"], files["tiny"], "--fail-on-alarm", "--baseline", "30%")
    assert (several.returncode, several.stdout.splitlines()[0]) == (0, "0 of 2 queues changed.")


@pytest.mark.parametrize(
    ("option", "cause"), [("--baseline=9000", "none to watch"), ("--season=often", "season must")]
)
def test_bad_input_gives_one_message(files, cli, option, cause):
    done = cli("monitor", files["steady"], option)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert cause in done.stderr


@pytest.mark.parametrize("was_on", [True, False])
def test_many_queues_leave_no_cycles_and_the_collector_as_it_was(was_on):
    log = qw.simulate(0.7, 20_000, rng=1)
    data = {"arrival": log.arrival, "departure": log.departure, "queue": np.arange(20_000) ** 2 // 4_000_000}
    qw.monitor(data, by="queue")
    gc.collect()
    (gc.enable if was_on else gc.disable)()
    try:
        reports = qw.monitor(data, by="queue")
        assert gc.isenabled() == was_on
        assert was_on or gc.collect() < len(reports)
    finally:
        gc.enable()
