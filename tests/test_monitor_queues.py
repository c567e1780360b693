"""Incidents in simulated pools of workers: each is one episode, under its cause, with true advice."""

import math

import numpy as np
import pytest
from known_logs import BASELINE, CHANGE, MONDAY, exported, kinds, pool, tallied

import queuewatch as qw

ONSET = MONDAY + CHANGE
LOST = ("capacity", "down")

#: What happens, the episode that it must give, and the seconds that the alarm may take.
INCIDENTS = {
    "arrivals": ({"arrivals": 1.7}, ("arrival_rate", "up"), 250),
    "service": ({"service": 1.7}, ("service_time", "up"), 400),
    "lost workers": ({"left": 5}, LOST, 200),
    "stall": ({"stall": 300}, LOST, 60),
    "endless stall": ({"stall": 1e9}, LOST, 60),
    "three hang": ({"hung": 3}, LOST, 250),
    "all hang": ({"hung": 8}, LOST, 100),
    "slow broker": ({"lag": 15}, ("waiting_time", "up"), 600),
    "first hang-ups": ({"load": 0.9, "patience": (np.inf, 1)}, ("abandonment", "up"), 200),
}


def watch(log, **options):
    return qw.monitor(log, **{"baseline": BASELINE, "arl0": 1e6, **options})


def erlang_c_servers(load, service, target):
    """The fewest servers with which 95% of jobs start within `target`."""
    blocked, servers = 1.0, 0
    while True:
        servers += 1
        blocked = load * blocked / (servers + load * blocked)
        waits = blocked / (1 - load / servers * (1 - blocked))
        if servers > load and waits * math.exp(-(servers - load) * target / service) <= 0.05:
            return servers


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", INCIDENTS)
def test_an_incident_is_one_early_episode_of_its_cause(name, seed):
    incident, kind, delay = INCIDENTS[name]
    episodes = watch(pool(seed, **incident)).episodes
    assert kinds(episodes) == [kind]
    assert 0 <= episodes[0].alarm_time - ONSET <= delay
    assert episodes[0].outcome == ("recovered" if name == "stall" else None)


@pytest.mark.parametrize("name", INCIDENTS)
def test_an_alarm_uses_nothing_that_came_after_it(name):
    log = pool(3, **INCIDENTS[name][0])
    first = watch(log).episodes[0]
    # A file tells the time only by its rows, so the cut comes with the next arrival.
    cut = log["arrival"][np.searchsorted(log["arrival"], first.alarm_time - 1e-5)]
    again = watch(exported(log, cut)).episodes[:1]
    assert kinds(again) == kinds([first])
    assert again[0].alarm_time == pytest.approx(first.alarm_time, abs=1e-3)


@pytest.mark.parametrize("cv", [0.3, 1, 3])
@pytest.mark.parametrize(("workers", "left"), [(2, 1), (8, 5), (64, 40)])
def test_the_workers_that_are_left_are_counted(workers, left, cv):
    episodes = watch(pool(4, workers=workers, left=left, cv=cv, load=0.8, until=11_000)).episodes
    assert kinds(episodes) == [LOST]
    assert (episodes[0].before, episodes[0].after) == pytest.approx((workers, left), rel=0.05)
    assert episodes[0].overloaded
    assert episodes[0].wait_after > 3 * episodes[0].wait_before


@pytest.mark.parametrize(
    ("incident", "left"), [({"stall": 1e9}, 0), ({"hung": 8}, 0), ({"hung": 3}, 5)], ids=str
)
def test_workers_that_stall_or_hang_are_not_at_work(incident, left):
    [episode] = watch(pool(5, **incident)).episodes
    assert episode.after == pytest.approx(left, abs=0.3)
    assert episode.change_time == pytest.approx(ONSET, abs=60)


def test_the_levels_of_waits_and_hang_ups_are_those_of_the_log():
    log = pool(6, lag=15)
    [slow], after = watch(log).episodes, log["arrival"] > ONSET
    assert slow.after == pytest.approx(np.nanmean((log["start"] - log["arrival"])[after]), rel=0.1)
    log = pool(6, load=0.9, patience=(np.inf, 1))
    [leaving], after = watch(log).episodes, log["arrival"] > ONSET
    assert leaving.after == pytest.approx(np.isnan(log["start"][after]).mean(), rel=0.15)


@pytest.mark.parametrize("seed", range(8))
def test_jobs_that_still_run_are_no_fall_in_service_time(seed):
    log = pool(seed, workers=600, load=0.7, cv=1.5)
    assert np.isnan(log["departure"]).sum() > 300
    assert watch(log).episodes == []


@pytest.mark.parametrize(
    ("incident", "kind", "cause"),
    [
        ({"stall": 1e9}, ("completion_rate", "down"), "capacity"),
        ({"arrivals": 1.7}, ("arrival_rate", "up"), "arrivals"),
    ],
)
def test_a_table_of_counts_tells_a_stall_from_load(incident, kind, cause):
    table = tallied(pool(7, **incident))
    episodes = watch(table, baseline=600).episodes
    assert kinds(episodes) == [kind]
    assert episodes[0].cause == cause
    assert 0 <= episodes[0].alarm_time - ONSET <= 250
    assert episodes[0].backlog_growth == pytest.approx(table["depth"][-1] / 2000, rel=0.35)


@pytest.mark.parametrize(
    "names",
    [("count", "completions", "depth"), ("completions", "depth"), ("count", "depth"), ("completions",)],
)
def test_any_columns_of_a_table_show_a_stall_and_are_quiet_without(names):
    for stall, episodes in ((0, 0), (1e9, 1)):
        table = tallied(pool(8, stall=stall))
        report = watch({name: table[name] for name in ("time", *names)}, baseline=600)
        assert len(report.episodes) == episodes


def test_latencies_alone_show_a_slow_queue():
    for lag, expected in ((0, []), (10, [("response_time", "up")])):
        log = pool(9, lag=lag)
        table = {"time": log["arrival"][:-100], "latency": (log["departure"] - log["arrival"])[:-100]}
        episodes = watch(table).episodes
        assert kinds(episodes) == expected
    assert episodes[0].after - episodes[0].before == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize("row", [3000, 8500])
@pytest.mark.parametrize(
    ("role", "error"), [("departure", 86_400), ("departure", 3.2e7), ("arrival", -86_400)]
)
def test_one_mistyped_row_is_named_and_is_no_incident(tmp_path, row, role, error):
    log = pool(10)
    log[role][row] += error
    path = tmp_path / "jobs.csv"
    lines = (
        ",".join(f"{cell:.3f}".replace("nan", "") for cell in job) for job in zip(*log.values(), strict=True)
    )
    path.write_text("\n".join([",".join(log), *lines]))
    report = watch(path)
    assert report.episodes == []
    assert report.baseline.utilization == pytest.approx(0.7, abs=0.04)
    assert any(f"line {row + 2}" in warning.replace(",", "") for warning in report.warnings)


@pytest.mark.parametrize(
    ("incident", "growth"),
    [({"left": 4}, 1 - 4 / 5.6), ({"stall": 1e9}, 1), ({"arrivals": 2}, 2 - 8 / 5.6)],
    ids=str,
)
def test_the_backlog_grows_by_arrivals_less_completions(incident, growth):
    log = pool(11, **incident)
    [episode] = watch(log).episodes
    assert episode.backlog == pytest.approx(np.isnan(log["start"]).sum(), rel=0.02)
    assert episode.backlog_growth == pytest.approx(growth, rel=0.25)
    assert (episode.drain_time, episode.breach_time) == (None, 0)


def test_the_drain_time_is_that_which_the_backlog_then_takes():
    log = pool(12, stall=1000, until=14_000)
    [episode] = watch(exported(log, ONSET + 1800)).episodes
    is_clear = (log["arrival"] > episode.cleared_time) & (log["start"] == log["arrival"])
    assert episode.backlog_growth == pytest.approx(1 - 8 / 5.6, rel=0.2)
    assert episode.drain_time == pytest.approx(log["arrival"][is_clear][0] - episode.cleared_time, rel=0.25)


@pytest.mark.parametrize("target", [1, 30])
@pytest.mark.parametrize("workers", [2, 8, 32])
def test_servers_needed_is_that_of_erlang_c(workers, target):
    [episode] = watch(pool(13, workers=workers, arrivals=1.7, until=13_000), wait_target=target).episodes
    service = 0.7 * workers
    assert abs(episode.servers_needed - erlang_c_servers(1.7 * service, service, target)) <= 1


@pytest.mark.parametrize("cv", [0.3, 3])
def test_servers_needed_meets_the_target_in_simulation(cv):
    [episode] = watch(pool(14, left=5, cv=cv, until=12_000), wait_target=5).episodes

    def is_enough(workers):
        log = pool(15, workers=workers, load=5.6 / workers, cv=cv, until=60_000)
        return np.nanquantile(log["start"] - log["arrival"], 0.95) <= 5

    assert is_enough(episode.servers_needed + 1)
    assert not is_enough(episode.servers_needed - 2)


@pytest.mark.parametrize("seed", range(4))
def test_less_patience_is_found_soon_though_hang_ups_come_in_bursts(seed):
    log = pool(seed, load=0.85, patience=(20, 3))
    [episode] = watch(log, validate=seed == 0).episodes
    gave_up, after = np.isnan(log["start"]), log["arrival"] > episode.change_time
    assert (episode.signal, episode.outcome) == ("abandonment", None)
    assert 0 <= episode.alarm_time - ONSET <= 400
    assert episode.before == pytest.approx(gave_up[:BASELINE].mean(), rel=0.05)
    assert episode.after == pytest.approx(gave_up[after].mean(), rel=0.1)


@pytest.mark.parametrize(("count", "expected"), [(2, []), (15, [("abandonment", "up")])])
def test_two_stray_hang_ups_after_none_at_all_are_no_episode(count, expected):
    log = pool(1, until=24_000)
    strays = 22_000 + 5 * np.arange(count)
    log["start"][strays], log["departure"][strays] = np.nan, log["arrival"][strays] + 1
    assert kinds(watch(log, baseline=20_000).episodes) == expected


@pytest.mark.parametrize("seed", range(4))
def test_lulls_between_bursts_of_hang_ups_do_not_end_their_episode(seed):
    episodes = watch(pool(seed, patience=(np.inf, 0.5), until=14_000)).episodes
    assert [(one.signal, one.outcome) for one in episodes] == [("abandonment", None)]


@pytest.mark.parametrize("seed", range(4))
def test_all_workers_hanging_is_found_though_some_jobs_are_very_long(seed):
    episodes = watch(pool(seed, cv=3, hung=8, until=CHANGE + 500)).episodes
    assert [(one.signal, one.after) for one in episodes][-1:] == [("capacity", 0)]
