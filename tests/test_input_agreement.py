"""Untidy simulated logs of every kind give the same rows, left-out rows and alarms by every way in."""

import io
import json
import re
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from test_watch import watch

import queuewatch as qw
from queuewatch._input import InputOptions, load
from queuewatch._input.stream import RowReader

SIZE, CHANGE, SETTINGS = 900, 600, {"baseline": 300, "arl0": 1e4}
FIRST = np.datetime64("2025-03-30T22:00:00", "ms")
#: Each kind of log, by its columns.
KINDS = [
    ("arrival",),
    ("arrival", "start", "departure"),
    ("arrival", "departure", "service"),
    ("arrival", "wait", "service"),
    ("time", "latency"),
    ("time", "queue_length"),
    ("time", "count"),
    ("time", "count", "completions", "depth"),
    ("time", "depth"),
    ("time", "requests_total"),
]
#: Each way to write a time that is so many milliseconds after the first, with the options that it needs.
FORMS = {
    "iso": (lambda ms: f"{FIRST + ms}Z", {}),
    "epoch": (lambda ms: f"{1_740_000_000 + ms // 1000}.{ms % 1000:03}", {}),
    "plain": (lambda ms: str(ms / 1000), {}),
    "time of day": (lambda ms: str(FIRST + ms)[11:], {}),
    "day first": (lambda ms: f"{(FIRST + ms).item():%d/%m/%Y %H:%M:%S.%f}", {}),
    "pattern": (lambda ms: str(FIRST + ms).replace("T", "_"), {"time_format": "%F_%T.%f"}),
}
TIMES = ("arrival", "start", "departure", "time")


def untidy(names, write, rng):
    """Rows of text, in which the load trebles, and about one row in twenty is spoilt."""
    load = np.where(np.arange(SIZE) < CHANGE, 1, 3)
    arrival = np.cumsum(1 + rng.exponential(20_000 / load).astype(int))
    wait, service = rng.integers(0, 3000, SIZE), 1 + rng.exponential(9000 * load).astype(int)
    wait[rng.random(SIZE) < 0.03] = -40
    count = rng.poisson(20 * load)
    polled = np.arange(SIZE) * 60_000 if "latency" not in names else arrival
    lengths = qw.simulate(0.3, SIZE, change_at=CHANGE, after=0.95, rng=rng).queue_length.astype(int)
    columns = {
        "arrival": arrival,
        "start": arrival + wait,
        "departure": arrival + wait + service,
        "time": polled,
    }
    columns |= {"wait": wait / 1000, "service": service / 1000, "latency": service / 1000, "count": count}
    columns |= {
        "completions": rng.poisson(20 * load),
        "depth": rng.poisson(9 * load) - 2,
        "queue_length": lengths,
    }
    columns["requests_total"] = np.concatenate([np.cumsum(count[:400]), np.cumsum(count[400:])])
    rows = [
        [(write if name in TIMES else str)(columns[name][at].item()) for name in names] for at in range(SIZE)
    ]
    for at in rng.choice(np.arange(1, SIZE), SIZE // 20, replace=False):
        column = rng.integers(len(names))
        wrong = (
            write(max(int(arrival[at]) - 90_000, 5000))
            if names[column] in TIMES
            else rng.choice(["-500", "2.5"])
        )
        can_be_wrong = bool(column) and names[column] != "requests_total"
        rows[at][column] = str(
            rng.choice(["soon", "NA", f" {rows[at][column]} ", *[wrong] * 2 * can_be_wrong])
        )
    return rows


def from_log(log, first_place):
    """A log's columns by `update`'s names, and the rows that it left out."""
    value = {"lengths": "queue_length", "counts": "count", "depth": "depth", "latencies": "latency"}.get(
        log.kind
    )
    columns = {name: getattr(log, name) for name in ("start", "departure", "service", "completions", "depth")}
    columns |= {"time" if value else "arrival": log.time, value: log.value}
    places = [re.split(r": (?:line|row)s? ", one)[-1] for one in log.warnings if one.startswith("Left out")]
    lost = sorted(int(place) - first_place for one in places for place in re.findall(r"\d+", one))
    return {name: values for name, values in columns.items() if values is not None}, lost


def from_stream(lines, options, rng):
    """The same from chunks of random sizes, by a reader that is now and then saved and resumed."""
    lost, parts, at = [], [], 0
    arguments = options, lambda line, why: lost.append(line - 2), lambda warning: None
    reader = RowReader(*arguments)
    while at < len(lines):
        size = rng.choice([1, 2, 7, 150])
        parts += reader.feed("".join(lines[at : at + size]).encode(), at + 1)
        at += size
        if rng.random() < 0.2 and reader.kind:
            parts += reader.settle()
            reader = RowReader(*arguments, json.loads(json.dumps(reader.state())))
    parts += reader.finish()
    return {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns}, lost


def alarms(episodes):
    return [(one.signal, one.direction, one.alarm_index) for one in episodes]


@pytest.mark.parametrize(
    ("names", "form"),
    [(names, list(FORMS)[(at + turn) % len(FORMS)]) for at, names in enumerate(KINDS) for turn in (0, 3)],
    ids=lambda value: value if isinstance(value, str) else "+".join(value),
)
def test_every_way_in_agrees(names, form, monkeypatch):
    monkeypatch.setattr("queuewatch._input.ledger._LINES_SHOWN", SIZE)
    rng, (write, given) = np.random.default_rng([KINDS.index(names), list(FORMS).index(form)]), FORMS[form]
    rows, options = untidy(names, write, rng), InputOptions(**given)
    lines = [",".join(row) + "\n" for row in [names, *rows]]
    text, frame = "".join(lines), pl.DataFrame(rows, names, orient="row")

    columns, lost = from_log(*load(io.StringIO(text), options), first_place=2)
    assert 3 < len(lost) < SIZE // 10
    for other, also_lost in (
        from_log(*load(frame, options), first_place=0),
        from_stream(lines, options, rng),
    ):
        assert (other.keys(), also_lost) == (columns.keys(), lost)
        for name, values in columns.items():
            np.testing.assert_array_equal(other[name], values)

    expected = alarms(qw.monitor(io.StringIO(text), **SETTINGS, **given).episodes)
    assert alarms(qw.monitor(frame, **SETTINGS, **given).episodes) == expected != []
    events = watch(text.splitlines(), size=int(rng.integers(30, 200)), settings=SETTINGS, **given)
    opened = [SimpleNamespace(**event) for event in events if event["event"] == "open"]
    assert alarms(opened) == expected
    if "requests_total" in names:  # `update` takes counts, and no running totals
        return
    watcher, refused = qw.Monitor(**SETTINGS, **given), []
    for at, row in enumerate(rows):
        try:
            cells = zip(names, row, strict=True)
            watcher.update(
                **{
                    name: cell if name in TIMES else None if cell == "NA" else float(cell)
                    for name, cell in cells
                }
            )
        except ValueError:
            refused.append(at)
            watcher.skip()
    watcher.flush()
    assert (refused, alarms(watcher.report().episodes)) == (lost, expected)
