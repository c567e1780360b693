"""The quick paths over whole columns, against the standard library and plain NumPy. All data is simulated."""

import copy
import pickle
import tracemalloc
from datetime import datetime, timedelta, timezone
from fractions import Fraction

import numpy as np
import polars as pl
import pytest

import queuewatch as qw
from queuewatch._core import input as core
from queuewatch._input import doubts, grammar, load

SEEDS = pytest.mark.parametrize("seed", range(8))
ROLES = ("arrival", "start", "departure")
ZONES = [None, timezone.utc, timezone(timedelta(hours=5, minutes=30)), timezone(timedelta(hours=-8))]


def cells_of(texts):
    tags, whole, real, offsets = core.Grammar().many(pl.Series(texts))
    parts = (np.broadcast_to(0 if part is None else part, len(tags)) for part in (tags, whole, real, offsets))
    return list(zip(*(part.tolist() for part in parts), strict=True))


def run_of_times(rng, zones):
    """Neighbours mostly share their form, as they do in a log."""
    moment = datetime(int(rng.integers(1700, 2200)), 2, 27)
    for _ in range(20):
        zone, mark = zones[rng.integers(len(zones))], rng.choice(["T", " "])
        digits = rng.choice(["auto", "seconds", "milliseconds", "microseconds"])
        for step in rng.exponential(3000, rng.integers(1, 100)):
            moment += timedelta(seconds=step)
            yield moment.replace(tzinfo=zone).isoformat(mark, digits)


@SEEDS
@pytest.mark.parametrize("zones", [ZONES[:1], ZONES[2:3], ZONES])
def test_runs_of_times_are_read_as_python_reads_them(seed, zones):
    texts = list(run_of_times(np.random.default_rng(seed), zones))
    expected = []
    for moment in map(datetime.fromisoformat, texts):
        micros = (moment.replace(tzinfo=None) - datetime(1970, 1, 1)) // timedelta(microseconds=1)
        offset = moment.utcoffset() // timedelta(minutes=1) if moment.tzinfo else grammar.NO_OFFSET
        expected.append((grammar.DATETIME, 1000 * micros, 0, offset))
    assert cells_of(texts) == expected


@pytest.mark.parametrize("ending", ["", "Z", ".123456", ",5+01:00", ".123456789 +0100 CET"])
def test_no_damage_to_a_time_hides_among_its_neighbours(ending):
    sound, one = f"2024-02-29T23:59:58{ending}", core.Grammar().one
    for at in range(len(sound) + 1):
        for letter in ["", *"0123469/:;-+., TZz\0é"]:
            for damaged in (sound[:at] + letter + sound[at + 1 :], sound[:at] + letter + sound[at:]):
                texts = [sound, sound, damaged, sound]
                assert [cell[:3] for cell in cells_of(texts)] == [one(text)[:3] for text in texts]
                assert one(damaged)[0] < grammar.TIME_OF_DAY or cells_of(texts)[2] == one(damaged)


@SEEDS
def test_columns_of_numbers_are_read_as_python_reads_them(seed):
    rng = np.random.default_rng(seed)
    numbers = 10 ** rng.uniform(-3, 8.6, 2000)
    texts = [
        f"{number:.{decimals}f}" for number, decimals in zip(numbers, rng.integers(0, 22, 2000), strict=True)
    ]
    assert [whole + real for _, whole, real, _ in cells_of(texts)] == list(map(float, texts))


@pytest.mark.parametrize("unit", ["D", "h", "m", "s", "ms", "10ms", "us", "ns"])
@pytest.mark.parametrize("order", "<>")
def test_numpy_times_in_any_unit(unit, order):
    days = np.datetime64("2024-02-27") + np.array([0, 9, 1, 9, 5, 9, 6, 9])
    times = days.astype(f"{order}M8[{unit}]")[::2]
    times[1] = "NaT"
    (log,) = load({"arrival": times})
    assert (log.time / 86_400).tolist() == [0, 5, 6]
    assert log.time_of(1) == "2024-03-03T00:00:00"


def test_a_time_that_nanoseconds_cannot_hold_is_named():
    (log,) = load({"arrival": np.array(["2024-01-01", "9000-01-01", "2024-01-02"], "M8[us]")})
    assert len(log) == 2
    assert "9000-01-01" in log.warnings[0]


@SEEDS
def test_numbers_become_the_nearest_nanoseconds(seed):
    rng = np.random.default_rng(seed)
    whole, real = rng.integers(-(10**9), 10**9, 500), rng.uniform(-2e9, 2e9, 500)
    whole[7] = 10**11
    nanos, far = core.to_nanos(whole, real, 500, (10**9, 0, 1))
    assert far.tolist() == [7]
    for row in {*range(500)} - {7}:
        assert abs(int(nanos[row]) - (int(whole[row]) + Fraction(real[row])) * 10**9) <= 0.500001


def test_seconds_survive_stamps_that_are_centuries_apart():
    stamps, origin = np.array([9 * 10**18, -9 * 10**18 + 5, 3]), -9 * 10**18
    core.to_seconds(stamps, np.array([grammar.DATETIME, grammar.DATETIME, grammar.BLANK], np.uint8), origin)
    np.testing.assert_equal(stamps.view(float), [18e9, 5e-9, np.nan])


@SEEDS
def test_searches_find_what_numpy_finds(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([0, 1, 256, 257, 5000]))
    starts = rng.normal(size=size)
    values = np.where(
        rng.random(size) < 0.1, np.nan, rng.normal(size=size).round(1) + np.arange(size) * (seed % 2)
    )
    assert core.jumps(values, 3).tolist() == np.flatnonzero(np.abs(np.diff(values)) > 3).tolist()
    for given, lengths in ((None, values), (starts, values - starts)):
        for count in (0, 1, 100):
            assert core.largest(values, given, count).tolist() == sorted(lengths[lengths > 0])[::-1][:count]


def test_an_absurd_stay_is_found_wherever_it_is():
    starts = np.arange(600.0)
    for row in range(600):
        assert doubts.absurd(starts + 1 + 20 * (starts == row), starts).tolist() == [row]


@pytest.mark.parametrize("role", range(3))
@pytest.mark.parametrize("value", [-1.0, 1e3, 1e60, np.nan])
def test_rows_are_sound_only_if_the_rules_leave_them_alone(role, value):
    for row in (0, 255, 256, 599):
        times = np.arange(600.0) + np.arange(3)[:, None]
        times[role, row] = value
        taken = times.copy()
        fates = core.admit("events", core.CLOCK_SKEW, taken[0], [*taken[1:], None, None, None])
        is_alone = not fates.any() and np.array_equal(times, taken, equal_nan=True)
        assert core.are_sound("events", times[0], [*times[1:], None, None, None]) == is_alone


@SEEDS
def test_labels_are_numbered_as_they_appear(seed):
    rng, labels, seen = np.random.default_rng(seed), core.Labels(), []
    for _ in range(3):
        texts = ["é" * size + str(end) if size else None for size, end in rng.integers(0, 12, (200, 2))]
        numbers, new = labels.number(pl.concat([pl.Series(texts[:50]), pl.Series(texts[50:])]))
        seen += new
        assert [seen[number] for number in numbers] == [text or "" for text in texts]
    assert len(set(seen)) == len(seen)


def jobs(size):
    log = qw.simulate(0.7, size, rng=1)
    return {role: getattr(log, role).copy() for role in ROLES}


@pytest.mark.parametrize("flaw", ["skew", "never", "ties", "disorder", "outcome", "service"])
def test_mending_leaves_the_users_arrays_alone(flaw):
    data = jobs(500)
    if flaw == "skew":
        data["start"][100] = data["arrival"][100] - 1e-9
    elif flaw == "never":
        data["departure"][100] = -1
    elif flaw == "ties":
        data["arrival"][101] = data["arrival"][100]
        for role in ROLES[1:]:
            data[role][[100, 101]] = data[role][[101, 100]]
    elif flaw == "disorder":
        data = {role: times[::-1].copy() for role, times in data.items()}
    elif flaw == "outcome":
        data["outcome"] = np.where(np.arange(500) % 9, "served", "abandoned")
        data["wait"] = data.pop("start") - data["arrival"]
    else:
        data["service"] = data["departure"] - data.pop("start")
    before = copy.deepcopy(data)
    (log,) = load(data)
    np.testing.assert_equal(data, before)
    assert all(values.flags.writeable for values in data.values())
    assert not np.array_equal([log.start, log.departure], [data.get("start", log.time), data["departure"]])


def test_sound_arrays_are_not_copied():
    size = 500_000
    load(data := jobs(size))
    tracemalloc.start()
    try:
        load(data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * size


def test_a_report_does_not_follow_later_changes_to_the_arrays():
    report, expected = qw.monitor(data := jobs(2000)), qw.monitor(jobs(2000)).to_json()
    for times in data.values():
        times[:] = 0
    assert report.to_json() == expected


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_timeline_that_was_never_used_can_be_copied(duplicate):
    one, two = duplicate(qw.monitor(jobs(2000)).backlog), qw.monitor(jobs(2000)).backlog
    for name, values in vars(one).items():
        np.testing.assert_equal(values, getattr(two, name))
        assert not values.flags.writeable
        assert not getattr(two, name).flags.writeable
    assert len(vars(one)) == 9
    assert not hasattr(two, "levels")
