"""A stream's lines give the rows that the same lines give in a file, however they are batched."""

import io
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuewatch._input import InputOptions, load
from queuewatch._input.memory import open_memory
from queuewatch._input.stream import RowReader

STEPS = np.random.default_rng(1).integers([1, 0, 1], 90_000, (200, 3))
MILLISECONDS = np.cumsum(np.column_stack([STEPS[:, 0].cumsum(), STEPS[:, 1:]]), axis=1).tolist()


def moment(ms):
    return (np.datetime64("2024-03-30T22:00:00") + np.timedelta64(ms, "ms")).item()


def iso(ms):
    return moment(ms).isoformat(timespec="milliseconds")


def table(write, header="arrival,start,departure", mark=","):
    return [header, *(mark.join(map(write, row)) for row in MILLISECONDS)]


def summer_time(ms):
    return iso(ms) + "+01:00" if ms < 7_000_000 else iso(ms + 3_600_000) + "+02:00"


FORMS = {
    "plain": (table(lambda ms: str(ms / 1000)), {}),
    "no header": (table(iso)[1:], {}),
    "titled": (["Jobs of March", "", *table(iso, "Enqueued At,started,finished")], {}),
    "quoted": (table(lambda ms: f'"{iso(ms)}Z"'), {}),
    "summer time": (table(summer_time), {}),
    "years long": (table(lambda ms: iso(ms * 9001)), {}),
    "epoch": (table(lambda ms: f"{1_700_000_000 + ms // 1000}.{ms % 1000:03}"), {}),
    "epoch ns": (table(lambda ms: str(1_700_000_000 * 10**9 + ms * 10**6 + 7)), {}),
    "unit": (table(str), {"time_unit": "ms"}),
    "spreadsheet": (table(lambda ms: repr(45_000 + ms / 86_400_000)), {"time_unit": "excel"}),
    "decimal commas": (table(lambda ms: f"{ms / 100:.2f}".replace(".", ","), "arrival;start;end", ";"), {}),
    "day first": (table(lambda ms: f"{moment(ms):%d/%m/%Y %H:%M:%S}", "arrival\tstart\tend", "\t"), {}),
    "pattern": (table(lambda ms: f"{moment(ms):%Y_%m_%d %Hh%M.%S}"), {"time_format": "%Y_%m_%d %Hh%M.%S"}),
    "shorthands": (table(lambda ms: iso(ms).replace("T", " ")), {"time_format": "%F %T%.3f"}),
    "epoch pattern": (table(lambda ms: f"@{1_700_000_000 + ms // 1000}"), {"time_format": "@%s"}),
    "time of day": (table(lambda ms: iso(ms)[11:]), {}),
    "date apart": (
        ["date,arrival,end", *(f"{iso(a).replace('T', ',')},{iso(d)[11:]}" for a, _, d in MILLISECONDS)],
        {},
    ),
    "service": (
        ["arrival,start,service_ms", *(f"{iso(a)},{iso(s)},{d - s}" for a, s, d in MILLISECONDS)],
        {},
    ),
    "gave up": (["arrival,start,end", *(f"{a},{s if a % 7 else ''},{d}" for a, s, d in MILLISECONDS)], {}),
    "json": (
        [json.dumps({"created": iso(a), "done": iso(d) if a % 9 else None}) for a, _, d in MILLISECONDS],
        {},
    ),
    "counts": (["ts,requests", *(f"{iso(a)},{s % 50}" for a, s, _ in MILLISECONDS)], {}),
}


def read(lines, size, **options):
    """The columns, and the reason for each skipped line."""
    skipped = {}
    reader = RowReader(InputOptions(**options), skipped.__setitem__, print)
    chunks = {
        at + 1: "".join(f"{line}\n" for line in lines[at : at + size]) for at in range(0, len(lines), size)
    }
    found = [rows for line, text in chunks.items() for rows in reader.feed(text.encode(), line)]
    parts = [rows.columns for rows in found + reader.finish()]
    return {role: np.concatenate([part[role] for part in parts]) for role in parts[0]}, skipped


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_in_a_file(form):
    lines, options = FORMS[form]
    [log] = load(io.BytesIO("\n".join(lines).encode()), InputOptions(**options))
    (singly, skipped), (at_once, also_skipped) = read(lines, 1, **options), read(lines, 1000, **options)
    assert skipped == also_skipped == {}
    in_file = {"arrival": log.time, "time": log.time, "count": log.value}
    for role, values in singly.items():
        np.testing.assert_array_equal(values, at_once[role])
        np.testing.assert_allclose(
            values, in_file[role] if role in in_file else getattr(log, role), atol=1e-9
        )


CELLS = st.sampled_from(
    [
        "",
        "NA",
        "nan",
        "inf",
        "-1",
        "1e999",
        "1e60",
        "9" * 30,
        '"',
        '"1,5"',
        "x",
        "\0",
        "\uff11\uff12",
        "1_0",
        " 7 ",
        "0x1",
    ]
) | st.text("0123456789-:.,T +e", max_size=22)


@given(st.sampled_from(["plain", "epoch", "summer time", "counts"]), st.lists(CELLS, min_size=1, max_size=5))
def test_any_line_has_the_same_fate_in_a_batch_as_alone(form, cells):
    lines = FORMS[form][0][:24]
    lines[21] = ",".join(cells)
    (singly, skipped), (at_once, also_skipped) = read(lines, 1), read(lines, 1000)
    assert skipped == also_skipped
    assert skipped.keys() <= {22}
    for role, values in singly.items():
        np.testing.assert_array_equal(values, at_once[role])


def test_a_later_header_may_reorder_the_columns():
    lines = ["arrival,departure", *(f"{n},{n + 0.5}" for n in range(100))]
    lines += ["departure;id;arrival", *(f"{n + 0.5};a;{n}" for n in range(100, 200))]
    columns, skipped = read(lines, 1000)
    assert not skipped
    assert columns["arrival"].tolist() == list(range(200))


def test_swapped_columns_do_not_pass_for_skew():
    lines = ["departure,arrival", *(f"{iso(a)},{iso(a + 800)}" for a, _, _ in MILLISECONDS * 2)]
    assert read(lines, 100)[1][300] == "the departure is before the arrival"


def test_a_time_of_day_rolls_over_as_in_a_file():
    lines = [
        "arrival,departure",
        "20:00:01,07:00:01",
        "21:00:01,19:30:01",
        "22:00:01,22:30:01",
        "06:00:01,06:10:01",
    ]
    [log], (columns, skipped) = load(io.StringIO("\n".join(lines))), read(lines, 1)
    assert (columns["departure"] / 60).tolist() == (log.departure / 60).tolist() == [660, 150, 610]
    assert skipped == {3: "the departure is before the arrival"}


def test_a_running_total_is_differenced_across_polls_and_a_queue_can_be_forgotten():
    reader, found = (
        RowReader(InputOptions(by="pool", measure="counter", missing="gap"), print, print, step=15),
        [],
    )
    for poll, pools in enumerate(["ab", "ab", "b", "ab", "ab"]):
        frame = {"time": [15 * poll] * len(pools), "count": [poll**2] * len(pools), "pool": list(pools)}
        found += [(rows.queue, *rows.columns["count"]) for rows in reader.feed_table(open_memory(frame))]
        if pools == "b":
            reader.forget("a")
            assert list(reader.state()["meters"]) == ["b"]
    assert found == [("a", 1), ("b", 1), ("b", 3), ("b", 5), ("b", 7), ("a", 7)]
