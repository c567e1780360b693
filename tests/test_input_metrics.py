"""Gauges, rates and running totals, and the rows that tables lack. All data here is simulated."""

import numpy as np
import pytest

from queuewatch._input import InputOptions, load

SIZE = 400
RNG = np.random.default_rng(3)
TIME = np.datetime64("2025-03-03T00:00") + np.arange(SIZE) * np.timedelta64(5, "m")
COUNT, DONE, DEPTH = RNG.poisson([[300], [290], [40]], (3, SIZE))
TOTAL = 10**6 + np.cumsum(COUNT)


def read(data, **options):
    (log,) = load({"time": TIME} | data, InputOptions(**options))
    return log


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("requests", COUNT, {}),
        ("total_calls", COUNT, {}),
        ("Requests (thousands)", COUNT / 1000, {}),
        ("calls/min", COUNT / 5, {}),
        ("Orders per hour", COUNT * 12, {}),
        ("checkout_rps", COUNT / 300, {}),
        ('sum(rate(http_requests_total{code="200"}[5m]))', COUNT / 300, {}),
        ("checkout", [f"{one / 5} req/m" for one in COUNT], {}),
        ("x", COUNT / 300, {"rate": "x"}),
        ("x", COUNT / 300, {"count": "x", "measure": "rate"}),
    ],
)
def test_counts_and_rates_become_counts(name, values, options):
    log = read({name: values}, **options)
    np.testing.assert_allclose(log.value, COUNT)
    assert (log.kind, log.warnings) == ("counts", [])


@pytest.mark.parametrize(
    "name", ["app_queue_depth", "kafka_consumergroup_lag", "rabbitmq_queue_messages_ready", "Queue size"]
)
def test_a_gauge_is_a_depth_even_while_it_only_rises(name):
    log = read({name: TOTAL})
    assert (log.kind, log.value.tolist()) == ("depth", TOTAL.tolist())


@pytest.mark.parametrize(
    ("name", "is_said"), [("jobs_enqueued_total", False), ("count", True), ("value", True)]
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_running_total_survives_resets_and_gaps(name, is_said, step):
    totals, kept = np.append(TOTAL[:100], np.cumsum(COUNT[100:])), np.r_[:200, 210:SIZE]
    log = read({"time": TIME[kept][::step], name: totals[kept][::step]})
    known = np.r_[1:100, 101:200, 211:SIZE]
    assert (log.value.tolist(), log.time.tolist()) == (COUNT[known].tolist(), (300 * known).tolist())
    assert log.time_of(0) == "2025-03-03T00:05:00"
    said = " ".join(log.warnings)
    assert ("starts afresh" in said, "a gap" in said, "--measure count" in said) == (True, True, is_said)


def test_an_option_beats_the_values():
    assert read({"count": TOTAL}, measure="count").value.tolist() == TOTAL.tolist()


def test_fractions_without_a_name_are_a_rate_and_that_is_said():
    log = read({"value": COUNT / 300})
    np.testing.assert_allclose(log.value, COUNT)
    assert "each second" in log.warnings[0]


@pytest.mark.parametrize(("name", "scale", "other"), [("checkout", 300, "count"), ("order_count", 1, "rate")])
def test_fractions_that_are_named_a_count_get_a_warning(name, scale, other):
    log = read({name: (COUNT + 0.5) / scale}, count=name)
    np.testing.assert_allclose(log.value, COUNT + 0.5)
    assert f"--measure {other}" in log.warnings[0]


@pytest.mark.parametrize(
    "data",
    [
        {"slot": TIME, "received": COUNT, "completed": DONE},
        {"created_at": TIME, "calls": COUNT, "answered": DONE},
        {"start": TIME, "end": TIME + 5, "offered": COUNT, "completions": DONE},
    ],
    ids="+".join,
)
def test_readings_are_not_taken_for_jobs(data):
    [log] = load(data)
    assert (log.value.tolist(), log.completions.tolist()) == (COUNT.tolist(), DONE.tolist())


def test_a_table_of_arrivals_completions_and_depth():
    depth = np.where(np.arange(SIZE) == 7, np.nan, DEPTH)
    log = read(
        {
            "enqueued": COUNT,
            "jobs_processed_total": np.cumsum(DONE),
            "queue_length": depth,
            "errors": DONE % 2,
        }
    )
    np.testing.assert_array_equal(
        [log.value, log.completions, log.depth], [COUNT, [np.nan, *DONE[1:]], depth]
    )
    log = read({"a": COUNT, "b": DONE, "c": DEPTH}, completions="b", depth="c")
    assert (log.kind, log.value, log.completions.tolist()) == ("counts", None, DONE.tolist())


@pytest.mark.parametrize(
    ("names", "options", "kind"),
    [
        (("mail_backlog", "sms_backlog"), {}, "depth"),
        (("mail", "sms"), {}, "counts"),
        (("mail", "sms"), {"depth": "mail,sms"}, "depth"),
    ],
)
def test_each_value_column_is_a_queue(names, options, kind):
    late = [None] * 300 + ["x", *DEPTH[301:].tolist()]
    mail, sms = load({"Time": TIME, names[0]: COUNT, names[1]: late}, InputOptions(**options))
    assert (mail.name, sms.name, mail.kind) == (*names, kind)
    assert (mail.value.tolist(), sms.value.tolist()) == (COUNT.tolist(), DEPTH[301:].tolist())
    assert sms.time_of(0) == f"{TIME[301]}:00"
    assert [any("row 300" in one for one in log.warnings) for log in (mail, sms)] == [False, True]


def test_a_rate_is_no_depth():
    with pytest.raises(ValueError, match="--rate"):
        read({"backlog": ["3 req/s"] * SIZE})


def test_small_negative_lags_are_kept():
    log = read({"lag": np.append(DEPTH[2:], [-2, -5000])})
    assert (len(log), log.value[-1]) == (SIZE - 1, 0)
    assert ["negative" in log.warnings[0], "skew" in log.warnings[1]] == [True, True]


def test_a_lone_huge_count_is_kept_and_remarked_on():
    log = read({"count": np.where(np.arange(SIZE) == 77, 30_000, COUNT)})
    assert log.value[77] == 30_000
    assert log.warnings[0].endswith("suspect row: row 77.")


def test_missing_rows_are_a_gap_where_counts_are_large():
    kept = np.r_[:100, 160:SIZE]
    log = read({"time": TIME[kept], "count": COUNT[kept]})
    span = "from 2025-03-03 08:15:00 to 2025-03-03 13:20:00"
    assert (len(log), f"a gap {span}" in log.warnings[0], span in log.caveat) == (340, True, True)
    log = read({"time": TIME[kept], "count": COUNT[kept]}, missing="zero")
    assert (log.value[100:160].tolist(), log.warnings, log.caveat) == ([0] * 60, [], None)


def test_missing_rows_are_zeros_where_no_zero_is_written():
    counts = np.array([1, *RNG.poisson(0.8, SIZE - 2), 1])
    kept = np.flatnonzero(counts)
    log = read({"time": TIME[kept], "count": counts[kept]})
    assert (log.value.tolist(), log.time.tolist()) == (counts.tolist(), list(range(0, 300 * SIZE, 300)))
    assert "--missing gap" in log.warnings[0]
    assert len(read({"time": TIME[kept], "count": counts[kept]}, missing="gap")) == len(kept)
    kept = kept[(kept < 100) | (kept > 250)]
    log = read({"time": TIME[kept], "count": counts[kept]})
    assert not ((log.time > 300 * 100) & (log.time < 300 * 250)).any()
    assert "a gap" in log.warnings[1]


def test_zeros_are_not_filled_in_without_bound():
    with pytest.raises(ValueError, match="--missing gap"):
        load({"time": [*range(50), 10**8], "count": [3] * 51}, InputOptions(missing="zero"))


def test_series_that_share_their_times_are_told_apart():
    mixed = {"time": np.repeat(TIME, 2), "lag": np.ravel([COUNT, DEPTH], "F")}
    logs = load(mixed | {"topic": ["mail"] * 2 * SIZE, "partition": [0, 1] * SIZE})
    assert [(log.name, log.value.tolist()) for log in logs] == [("0", COUNT.tolist()), ("1", DEPTH.tolist())]
    assert "several series" in read(mixed).caveat


def test_durations_and_epoch_times_are_no_counts():
    assert read({"p95": [f"{one} ms" for one in DEPTH]}).kind == "latencies"
    with pytest.raises(ValueError, match="Name the column"):
        read({"key": TIME.astype("M8[ms]").astype(int), "x": COUNT})


def test_closed_hours_are_no_gap_and_missing_weeks_are():
    hours = np.arange(24 * 60)
    hours = hours[(hours % 24 >= 8) & (hours % 24 < 18) & (hours // 24 % 7 < 5)]
    log = read({"time": TIME[0] + 60 * hours, "count": COUNT[hours % SIZE]})
    assert (log.warnings, log.caveat, "closed hours" in log.reading) == ([], None, True)
    hours = hours[hours // (24 * 14) != 2]
    log = read({"time": TIME[0] + 60 * hours, "count": COUNT[hours % SIZE]})
    assert "a gap from 2025-03-28 17:00:00 to 2025-04-14 08:00:00" in log.warnings[0]


def test_two_series_are_told_apart_though_one_lacks_a_reading():
    columns = {"time": TIME.repeat(2), "pool": np.tile(["a", "b"], SIZE), "depth": DEPTH.repeat(2)}
    one, two = load({name: np.delete(values, 5) for name, values in columns.items()})
    assert (one.value.tolist(), two.value.tolist()) == (DEPTH.tolist(), np.delete(DEPTH, 2).tolist())
