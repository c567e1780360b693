"""`monitor` on logs with a known answer."""

import dataclasses
import json
import pickle
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import queuewatch as qw

DAY = 86_400


def arrivals(*stretches, seed=0):
    """Poisson arrivals: so many rows at each rate."""
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.exponential(1 / rate, rows) for rows, rate in stretches]).cumsum()


def events(log, *names):
    return {name: getattr(log, name) for name in names or ("arrival", "start", "departure")}


def summary(report):
    return [(one.signal, one.direction, one.end_index is None) for one in report.episodes]


@pytest.mark.parametrize("names", [("arrival", "start", "departure"), ("arrival", "departure")])
@pytest.mark.parametrize(
    ("after", "signal", "cause", "level"),
    [(qw.MM1(1.2, 1), "arrival_rate", "arrivals", 1.2), (qw.MM1(0.6, 0.5), "service_time", "service", 2)],
)
def test_an_overload_is_one_episode_of_the_signal_that_moved(names, after, signal, cause, level):
    log = qw.simulate(qw.MM1(0.6, 1), 20_000, change_at=12_000, after=after, rng=2)
    report = qw.monitor(events(log, *names), validate=True)
    [episode] = report.episodes
    assert (episode.signal, episode.direction, episode.cause, episode.end_index) == (
        signal,
        "up",
        cause,
        None,
    )
    assert abs(episode.change_index - 12_000) < 40
    assert episode.change_time == log.arrival[episode.change_index]
    assert episode.after == pytest.approx(level, rel=0.04)
    offered = (log.departure - log.start)[12_000:].sum() / np.ptp(log.arrival[12_000:])
    assert (episode.utilization_before, episode.utilization_after) == pytest.approx((0.6, offered), rel=0.02)
    waits = log.start - log.arrival
    assert (episode.wait_before, episode.wait_after) == pytest.approx(
        (waits[:4000].mean(), waits[12_000:].mean()), rel=0.02
    )
    assert (report.baseline.servers, report.baseline.servers_inferred) == (1, True)
    assert "overloaded" in report.warnings[0]


def test_an_episode_ends_at_the_return_and_a_fall_is_another():
    report = qw.monitor(arrivals((6000, 1), (3000, 1.6), (4000, 1), (3000, 0.6)), validate=True)
    assert summary(report) == [("arrival_rate", "up", False), ("arrival_rate", "down", True)]
    rise = report.episodes[0]
    assert abs(rise.end_index - 9000) < 200
    assert rise.change_index <= rise.alarm_index < rise.end_index < rise.cleared_index < 10_000


def test_a_partial_recovery_is_an_episode_of_its_own():
    first, second = qw.monitor(arrivals((5000, 1), (5000, 3), (15_000, 1.35))).episodes
    assert (first.outcome, second.outcome, second.direction) == ("changed_again", None, "up")
    assert (first.after, second.after) == pytest.approx((3, 1.35), rel=0.05)
    assert abs(second.change_index - 10_000) < 50


def test_one_long_silence_is_a_fall():
    times = arrivals((10_000, 1))
    times[7000:] += 600
    [episode] = qw.monitor(times, validate=True).episodes
    assert (episode.direction, episode.alarm_index) == ("down", 7000)
    assert episode.end_index < 7300


def test_queue_lengths_give_the_utilization():
    log = qw.simulate(0.6, 20_000, change_at=12_000, after=0.9, rng=1)
    report = qw.monitor(events(log, "queue_length"), validate=True)
    [episode] = report.episodes
    assert (episode.signal, episode.change_time, episode.cause) == ("utilization", None, None)
    assert (episode.before, episode.after) == pytest.approx((0.6, 0.9), abs=0.05)
    assert "row 12," in str(report) or "row 11,9" in str(report)


@pytest.mark.parametrize("form", ["missing", "before", "after"])
def test_counts_with_uneven_or_missing_intervals(form):
    rng = np.random.default_rng(3)
    steps = rng.choice([60.0, 120.0, 300.0], 3000, p=[0.6, 0.3, 0.1])
    spans = {"missing": np.full(3000, 60.0), "before": steps, "after": np.roll(steps, -1)}[form]
    counts = rng.poisson(spans * np.where(np.arange(3000) < 2000, 0.5, 0.65))
    [episode] = qw.monitor({"time": steps.cumsum(), "count": counts}, validate=True).episodes
    assert abs(episode.change_index - 2000) <= 5
    assert (episode.before, episode.after) == pytest.approx((0.5, 0.65), rel=0.03)


def test_polled_depth():
    log = qw.simulate(0.6, 60_000, change_at=40_000, after=0.92, rng=4)
    polls = np.arange(0, log.arrival[-1], 10)
    depth = np.searchsorted(log.arrival, polls) - np.searchsorted(log.departure, polls)
    report = qw.monitor({"time": polls, "depth": depth}, validate=True)
    assert summary(report) == [("queue_depth", "up", True)]
    assert report.episodes[0].change_time == pytest.approx(log.arrival[40_000], abs=1000)
    assert report.baseline.signals[0].method == "autoregression"


def test_a_constant_signal_is_quiet_until_it_moves():
    time = np.arange(500)
    for before, after in ((0, 4), (10, 12), (10, 0)):
        assert not qw.monitor({"time": time, "count": np.full(500, before)}).episodes
        [episode] = qw.monitor({"time": time, "count": np.where(time < 300, before, after)}).episodes
        assert (episode.change_index, episode.before, episode.after) == pytest.approx((300, before, after))


def test_customers_who_gave_up_count_as_arrivals():
    times = arrivals((20_000, 0.5), seed=5)
    served = (np.arange(20_000) < 10_000) | (np.random.default_rng(5).random(20_000) < 0.5)
    work = np.random.default_rng(6).exponential(1, 20_000) * served
    done = work.cumsum() - work
    start = np.where(served, np.maximum(done + np.maximum.accumulate(times - done), times), np.nan)
    report = qw.monitor({"arrival": times, "start": start, "departure": start + work}, validate=True)
    assert (report.observations, summary(report)) == (20_000, [("abandonment", "up", True)])
    assert report.episodes[0].after == pytest.approx(0.5, abs=0.02)


def shop(days, rise_on=None):
    """Arrivals from 9 to 17 on each day, at a steady rate."""
    rng = np.random.default_rng(6)
    sizes = [rng.poisson(1400 if rise_on and day >= rise_on else 1000) for day in range(days)]
    seconds = np.concatenate(
        [day * DAY + np.sort(rng.uniform(9, 17, size)) * 3600 for day, size in enumerate(sizes)]
    )
    return {"arrival": np.datetime64("2025-03-03", "ms") + (1000 * seconds).astype("m8[ms]")}


def test_closed_hours_are_no_collapse_and_the_season_is_found():
    assert not qw.monitor(shop(30), season="day", validate=True).episodes
    unasked = qw.monitor(shop(30))
    assert (unasked.episodes, unasked.baseline.season) == ([], DAY)
    assert qw.monitor(shop(30), season="none").baseline.season is None
    [episode] = qw.monitor(shop(30, rise_on=20), season=timedelta(days=1)).episodes
    assert abs(datetime.fromisoformat(episode.change_time) - datetime(2025, 3, 23, 2)) < timedelta(hours=11)
    assert (episode.before * DAY, episode.after * DAY) == pytest.approx((1000, 1400), rel=0.04)


def test_a_baseline_grows_to_one_season_or_is_refused():
    assert any("lengthened" in warning for warning in qw.monitor(shop(3), season="day").warnings)
    with pytest.raises(ValueError, match="less than one season"):
        qw.monitor(shop(3), season="week")


def test_false_alarm_every_is_arl0_as_a_time():
    report = qw.monitor(shop(10), season="day", baseline=0.5, false_alarm_every="30d")
    assert report.false_alarm_every == pytest.approx(30 * DAY)
    assert report.arl0 == pytest.approx(30_000, rel=0.2)


def test_the_report_names_its_method_and_warns_of_a_poor_baseline():
    def method(times):
        return qw.monitor(times, baseline=0.5).baseline.signals[0].method

    rng = np.random.default_rng(7)
    assert method(arrivals((20_000, 1))) == "simple model"
    assert method(rng.gamma(4, 1, 20_000).cumsum()) == "fitted law"
    assert method(qw.MMPP((5, 1), (0.3, 0.2)).simulate(20_000, rng=1)) == "batch means"
    assert qw.monitor(arrivals((20_000, 1))).warnings == []
    assert "too short" in qw.monitor(arrivals((200, 1))).warnings[0]
    assert any(
        "holds a change" in warning for warning in qw.monitor(arrivals((2000, 1), (18_000, 1.4))).warnings
    )


def test_a_model_as_the_baseline():
    line = qw.MG1(0.25, qw.Erlang(5, 0.6))
    log = qw.simulate(line, 6000, change_at=1000, after=0.99, rng=1)
    for data, model, before in (
        (log, line, 0.25),
        (events(log, "queue_length"), line, 0.75),
        (log.arrival, qw.Durations(4), 0.25),
        (
            {"time": np.arange(900) * 20, "count": np.histogram(log.arrival, np.arange(901) * 20)[0]},
            qw.Counts(5),
            0.25,
        ),
    ):
        report = qw.monitor(data, baseline=model, validate=True)
        [episode] = report.episodes
        assert (report.baseline.observations, episode.direction, episode.before) == (
            0,
            "up",
            pytest.approx(before),
        )
    with pytest.raises(ValueError, match="Counts cannot be the baseline of events"):
        qw.monitor(log, baseline=qw.Counts(3))


def test_the_unit_of_time_does_not_matter():
    times = arrivals((5000, 1), (3000, 1.5))
    found = [qw.monitor(times * unit, arl0=1000, time_unit="plain").episodes for unit in (1e-9, 1, 1e9)]
    assert (
        len({tuple((one.change_index, one.alarm_index, one.end_index) for one in run) for run in found}) == 1
    )


def test_a_report_is_a_value():
    report = qw.monitor(qw.simulate(0.6, 9000, change_at=6000, after=0.9, rng=1))
    copy = pickle.loads(pickle.dumps(report))
    assert copy == report
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False)) == copy.to_dict()
    assert report.to_polars()["alarm_index"].to_list() == [one.alarm_index for one in report.episodes]
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.episodes[0].after = 0
    timeline = copy.baseline.signals[0].timeline
    assert not timeline.level.flags.writeable
    assert len(timeline.level) <= 600
    assert timeline.level[timeline.index > 6100].mean() == pytest.approx(0.9, rel=0.1)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    after=st.floats(0.2, 1.5),
    arl0=st.floats(20, 1e5),
    tick=st.sampled_from([0.001, 1, 5]),
    servers=st.sampled_from([None, 1, 3]),
    shuffled=st.booleans(),
    names=st.sampled_from([("arrival", "start", "departure"), ("arrival", "departure"), ("queue_length",)]),
)
def test_the_engine_agrees_with_the_reference(seed, after, arl0, tick, servers, shuffled, names):
    log = qw.simulate(0.7, 3000, change_at=2000, after=after, rng=seed)
    data = {
        name: values if name == "queue_length" else values // tick
        for name, values in events(log, *names).items()
    }
    if shuffled and names == ("arrival", "departure"):
        data["departure"] = data["arrival"] + np.random.default_rng(seed).permutation(
            data["departure"] - data["arrival"]
        )
    assert qw.monitor(data, arl0=arl0, servers=servers, validate=True).observations == 3000


ODD = st.sampled_from(
    [None, np.nan, np.inf, -1, 0, 1, 0.5, 1e-300, 1e-40, 9, 1e11, 1e300, "day", "x", [], True]
)


@settings(max_examples=150)
@given(
    values=st.lists(
        st.sampled_from([0, 0, 1, 1, 2, 7, 1e-300, 1e-9, 1e9, 1e45, 1e300, -1, np.nan, np.inf]), max_size=6
    ),
    rows=st.sampled_from([0, 3, 9, 60]),
    role=st.sampled_from(["arrival", "departure", "queue_length", "count", "depth"]),
    options=st.dictionaries(
        st.sampled_from(["baseline", "arl0", "false_alarm_every", "servers", "season"]), ODD, max_size=1
    ),
)
def test_odd_input_gives_a_report_or_a_clear_error(values, rows, role, options):
    column = np.sort(np.resize(values, rows)) if rows == 9 else np.resize(np.array(values, float), rows)
    time = np.arange(rows, dtype=float)
    data = {"arrival": column.cumsum() if np.isfinite(column).all() else column}
    if role != "arrival":
        data = {"arrival": time, role: time + column} if role == "departure" else {"time": time, role: column}
    try:
        report = qw.monitor(data, **options)
    except (ValueError, TypeError) as error:
        message = str(error)
    else:
        message = str(report) + json.dumps(report.to_dict(), allow_nan=False)
    assert len(message) > 15
    assert "NoneType" not in message


def test_llm_requests_rise(real_data):
    report = qw.monitor(real_data("llm_requests.csv"))
    rise = report.episodes[0]
    assert (rise.signal, rise.direction) == ("arrival_rate", "up")
    assert 15 * 60 < rise.positions.change - report.baseline.positions[0] < 28 * 60


def test_coal_disasters_fall_once(real_data):
    [fall] = qw.monitor(real_data("coal_disasters.csv")).episodes
    assert fall.direction == "down"
    assert 1885 < fall.change_time < 1895


def test_the_grill_has_a_lunch_peak(real_data):
    lunch = qw.monitor(real_data("grill_arrivals.csv")).episodes[0]
    assert lunch.direction == "up"
    assert (7.5 + lunch.change_time / 3600, 7.5 + lunch.end_time / 3600) == pytest.approx(
        (11.5, 13.5), abs=0.5
    )


def test_wandering_real_series_give_few_episodes(real_data):
    report = qw.monitor(real_data("load_balancer_counts.csv"))
    assert len(report.episodes) <= 5

    assert len(qw.monitor(real_data("office_queue_depth.csv"), depth="liczbaKlwKolejce").episodes) <= 5
