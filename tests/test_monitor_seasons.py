"""The monitor on simulated traffic with days, weeks and days that differ."""

import numpy as np
import pytest
from known_logs import DAY, HOUR, MONDAY, WEEK, day, kinds, scattered, traffic

import queuewatch as qw

#: One false episode in ten years, so that four weeks of healthy traffic should have none.
QUIET = {"baseline": "28d", "false_alarm_every": "10y"}
UP, DOWN = ("arrival_rate", "up"), ("arrival_rate", "down")


def watch(data, **options):
    return qw.monitor(data, **{**QUIET, **options})


def found_in(report, first, last):
    return [one for one in report.episodes if day(first) <= one.alarm_time <= day(last)]


def berlin(days):
    return np.where(days < 55 + 1 / 24, HOUR, 2 * HOUR)


@pytest.mark.parametrize(
    ("shape", "seasons"),
    [({}, (DAY, WEEK)), ({"weekend": 1}, (DAY,)), ({"weekend": 1, "swing": 0, "scatter": 0}, ())],
)
def test_the_cycles_that_are_there_are_found(shape, seasons):
    report = watch(traffic(1, **shape))
    assert report.baseline.signals[0].seasons == seasons
    assert report.episodes == []


def test_the_search_for_cycles_can_be_turned_off():
    assert watch(traffic(1), season="none").baseline.signals[0].seasons == ()


@pytest.mark.parametrize(
    "shape", [{}, {"hours": (8, 18), "weekend": 0}, {"mean": 0.7}, {"step": 3600}, {"scatter": 0.2}], ids=str
)
def test_healthy_traffic_keeps_to_the_budget(shape):
    """Six logs of 8 weeks allow 11 episodes, and a Poisson count of that mean is seldom over 19."""
    reports = [watch(traffic(seed, days=84, **shape), false_alarm_every="30d") for seed in range(6)]
    assert sum(len(report.episodes) for report in reports) <= 19


def test_an_outage_counts_in_open_hours_only():
    shape = {"hours": (8, 18), "weekend": 0}
    [outage] = watch(traffic(2, **shape, changes=[(37 + 10 / 24, 37 + 12 / 24, 0)])).episodes
    assert kinds([outage]) == [DOWN]
    assert 0 <= outage.alarm_time - day(37 + 10 / 24) <= HOUR / 2
    assert watch(traffic(2, **shape)).episodes == []


def test_missing_rows_are_no_evidence():
    table = traffic(3, changes=[(45.5, 45.6, 3)])
    kept = np.random.default_rng(3).random(len(table["time"])) > 0.05
    kept &= (table["time"] < day(36.3)) | (table["time"] > day(38.6))
    report = watch({name: values[kept] for name, values in table.items()})
    assert kinds(report.episodes) == kinds(found_in(report, 45.5, 45.6)) == [UP]


def test_thin_counts_show_a_day_without_traffic():
    report = watch(traffic(4, mean=0.7, changes=[(37, 38, 0)]))
    assert kinds(report.episodes) == kinds(found_in(report, 37, 38)) == [DOWN]


def test_summer_time_is_followed_with_a_timezone_and_is_brief_without():
    table = traffic(5, days=84, hours=(7, 19), local=berlin)
    assert watch(table, timezone="Europe/Berlin").episodes == []
    report = watch(table)
    assert report.episodes == found_in(report, 55, 58)
    assert all(one.end_time is not None and one.end_time < day(59) for one in report.episodes)
    assert any("timezone" in warning for warning in report.warnings)


def test_slow_growth_is_a_trend_and_no_step():
    report = watch(traffic(6, days=140, changes=lambda days: 1.02 ** (days / 7)))
    assert report.episodes == []
    assert report.baseline.signals[0].trend == pytest.approx(0.02, abs=0.01)


@pytest.mark.parametrize("factor", [0, 3])
def test_an_incident_in_the_baseline_is_named_and_found_when_it_comes_again(factor):
    report = watch(traffic(7, changes=[(16.4, 16.7, factor), (37.4, 37.7, factor)]))
    [incident] = report.baseline.incidents
    assert kinds([incident]) == [UP if factor else DOWN]
    assert (incident.start_time, incident.end_time) == pytest.approx((day(16.4), day(16.7)), abs=2 * HOUR)
    assert kinds(report.episodes) == kinds(found_in(report, 37.4, 37.45)) == kinds([incident])


def test_the_baseline_is_the_stretch_that_was_chosen():
    table = traffic(8, days=63, changes=[(0, 14, 5), (50.5, 50.7, 2.5)])
    report = watch(table, baseline=("2025-02-17", "2025-03-17"))
    assert (report.baseline.first_index, report.baseline.observations) == (14 * 96, 28 * 96)
    assert kinds(report.episodes) == kinds(found_in(report, 50.5, 50.7)) == [UP]


def test_what_is_excluded_is_neither_learnt_nor_alarmed_on():
    exclude = [(day(9), day(11)), (day(36), day(38))]
    reports = [
        watch(traffic(9, changes=[(9, 11, factor), (36, 38, factor), (44.5, 44.7, 2.5)]), exclude=exclude)
        for factor in (0, 20)
    ]
    for report in reports:
        assert kinds(report.episodes) == kinds(found_in(report, 44.5, 44.7)) == [UP]
        assert report.baseline.incidents == ()
    first, second = (report.baseline.signals[0].level for report in reports)
    assert first == pytest.approx(second, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "outcomes"),
    [
        ([(36, 38, 2)], [("up", "recovered")]),
        ([(53, 56, 2)], [("up", None)]),
        ([(36, 56, 2)], [("up", "new_normal")]),
        ([(51, 56, 1.8), (54, 56, 2.5)], [("up", "changed_again"), ("up", None)]),
        ([(51, 54, 2), (54, 56, 0.2)], [("up", "changed_again"), ("down", None)]),
    ],
)
def test_each_episode_has_its_outcome(changes, outcomes):
    episodes = watch(traffic(10, changes=changes)).episodes
    assert [(one.direction, one.outcome) for one in episodes] == outcomes
    assert episodes[0].after / episodes[0].before == pytest.approx(changes[0][2], rel=0.15)
    assert episodes[0].change_time == pytest.approx(day(changes[0][0]), abs=3 * HOUR)


@pytest.mark.parametrize(
    ("options", "days"),
    [
        ({}, [36, 43, 50]),
        ({"direction": "up"}, [36, 50]),
        ({"direction": "down"}, [43]),
        ({"min_change": 2}, [50]),
    ],
)
def test_direction_and_min_change_choose_among_incidents(options, days):
    table = traffic(11, changes=[(36.3, 36.9, 2), (43.3, 43.9, 0.2), (50.3, 50.9, 5)])
    assert [(one.alarm_time - MONDAY) // DAY for one in watch(table, **options).episodes] == days


def test_signals_chooses_what_is_watched():
    table = traffic(12, changes=[(36.3, 36.9, 3)])
    table["completions"] = traffic(13, changes=[(43.3, 43.9, 0)])["count"]
    assert kinds(watch(table, signals=["arrival_rate"]).episodes) == [UP]
    assert kinds(watch(table, signals=["completion_rate"]).episodes) == [("completion_rate", "down")]


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"mean": 4},
        {"mean": 4, "scatter": 0.15},
        {"mean": 4, "scatter": 0.3},
        {"weekend": 1, "swing": 0, "scatter": 0, "mean": 4},
    ],
    ids=str,
)
def test_the_least_outage_is_found(shape):
    """The claim is for the mean rate, which weekdays exceed from 9:00 to 19:00."""
    found = 0
    for seed in range(10):
        table, first = traffic(seed, days=40, **shape), 35 + seed % 5 + 9 / 24
        rows = int(np.ceil(watch(table).baseline.signals[0].least_outage / 900))
        assert rows <= 40
        table["count"][round(first * 96) :][:rows] = 0
        found += DOWN in kinds(found_in(watch(table), first, first + (rows + 1) / 96))
    assert found >= 9


@pytest.mark.parametrize(
    ("shape", "most"),
    [
        ({"scatter": 0.05}, 0.6),
        ({"scatter": 0.15}, 1.5),
        ({"scatter": 0.3}, 3),
        ({"scatter": 0.05, "hours": (8, 18), "weekend": 0}, 0.6),
    ],
    ids=str,
)
def test_the_least_change_is_found_nine_times_in_ten_and_is_of_use(shape, most):
    """Fewer than 24 of 30 has a chance of 3% if the claim is just true. Rises begin in open hours."""
    found, claims, shape = 0, [], {**shape, "step": 3600, "mean": 500, "days": 37}
    for seed in range(30):
        table, watcher = traffic(seed, **shape), qw.Monitor(baseline="28d", false_alarm_every="30d")
        open_rows = 29 * 24 + np.flatnonzero(table["count"][29 * 24 : 36 * 24])
        row = open_rows[seed * len(open_rows) // 30]
        watcher.update_many({name: values[:row] for name, values in table.items()})
        signal = watcher.report().baseline.signals[0]
        claims.append(signal.least_change)
        risen = traffic(seed, **shape, changes=[(row / 24, 37, 1 + signal.least_change)])
        within = slice(row, row + round(signal.horizon / HOUR))
        events = watcher.update_many({name: values[within] for name, values in risen.items()})
        found += UP in kinds([one for one in events if one.outcome is None])
    assert found >= 24
    assert np.median(claims) < most


@pytest.mark.parametrize("pieces", [1, 7, 60])
@pytest.mark.parametrize("single_arrivals", [False, True])
def test_a_stream_gives_the_alarms_of_the_file_across_chunks_and_saves(pieces, single_arrivals):
    table = traffic(
        15, days=63, mean=12, local=berlin, changes=[(33.5, 33.7, 0), (40, 63, 2), (58.4, 58.6, 4)]
    )
    data = {"arrival": scattered(table, 15)} if single_arrivals else table
    options = {**QUIET, "timezone": "Europe/Berlin"}
    rows, watcher = len(next(iter(data.values()))), qw.Monitor(**options)
    cuts = np.sort(np.random.default_rng(pieces).choice(rows, pieces - 1, replace=False))
    for chunk in np.split(np.arange(rows), cuts):
        watcher.update_many({name: values[chunk] for name, values in data.items()})
        watcher = qw.from_json(watcher.to_json())
    streamed, whole = (
        [
            (one.direction, one.alarm_index, one.change_index, one.end_index, one.outcome)
            for one in report.episodes
        ]
        for report in (watcher.report(), qw.monitor(data, **options))
    )
    assert streamed == whole
    assert len(whole) >= 3


def test_the_state_stays_under_a_megabyte_with_all_signals():
    arrival, rng = scattered(traffic(16, days=70, mean=20), 16), np.random.default_rng(16)
    slow_days = rng.lognormal(0, 0.1, 71)[((arrival - MONDAY) // DAY).astype(int)]
    start = arrival + rng.exponential(20, len(arrival)) * slow_days
    departure = start + rng.exponential(100, len(arrival)) * slow_days
    start[rng.random(len(arrival)) < 0.05 * slow_days] = np.nan
    watcher = qw.Monitor(**QUIET)
    watcher.update_many(arrival=arrival, start=start, departure=departure)
    assert {"arrival_rate", "service_time", "capacity", "waiting_time", "abandonment"} == {
        signal.name for signal in watcher.report().baseline.signals
    }
    assert len(watcher.to_json().encode()) < 1e6
