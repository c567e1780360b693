"""`queuewatch watch`: its events, its state file, and its life as a process."""

import contextlib
import http.client
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import queuewatch as qw
from queuewatch._input import InputOptions
from queuewatch._live.log_source import LogSource
from queuewatch._live.state import StateFile
from queuewatch._live.watcher import Watcher

FIXTURE = Path(__file__).parent / "fixtures" / "watch_state_v1.json"
SETTINGS = {"baseline": 1000, "arl0": 1e5}
OPTIONS = ("--baseline", 1000, "--arl0", 1e5)

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and select on pipes")


def simulated(seed=1):
    """A header and 6,000 customers, of whom those from 2,500 to 3,500 come twice as fast."""
    rng = np.random.default_rng(seed)
    arrival = np.cumsum(rng.exponential(np.repeat([2.5, 1.25, 2.5], [2500, 1000, 2500])))
    lines, free = ["arrival,start,departure"], 0.0
    for came, service in zip(arrival, rng.exponential(1, 6000), strict=True):
        start = max(came, free)
        free = start + service
        lines.append(f"{came:.4f},{start:.4f},{free:.4f}")
    return lines


LINES = simulated()


def text(lines):
    return "".join(f"{line}\n" for line in lines)


class Script:
    """Stands in for the pipes, with lines in chunks of one size."""

    exhausted = False

    def __init__(self, lines, size, closed):
        self.lines, self.size, self.closed, self.events = lines, size, closed, []

    def chunks(self):
        yield from (
            text(self.lines[at : at + self.size]).encode() for at in range(0, len(self.lines), self.size)
        )
        self.exhausted = True
        yield b""

    def write(self, line):
        self.events += [] if self.closed else [json.loads(line)]
        return not self.closed

    def say(self, message):
        print(f"queuewatch: {message}", file=sys.stderr)


def watch(lines, state=None, *, size=10_000, closed=False, settings=SETTINGS, receivers=(), **options):
    script = Script(lines, size, closed)
    with StateFile(str(state)) if state else contextlib.nullcontext() as file:
        watcher = Watcher(settings, InputOptions(**options), script, file, receivers)
        watcher.run(LogSource(watcher, script, "log", 30))
    return script.events


def as_episodes(events):
    return [
        {key: value for key, value in one.items() if key not in ("event", "summary", "advice")}
        for one in events
    ]


def alarms(episodes):
    return [(one["signal"], one["alarm_index"], one["alarm_time"]) for one in episodes]


@pytest.fixture(scope="module")
def whole():
    events = watch(LINES)
    assert [event["event"] for event in events] == ["open", "end"]
    assert 2500 < events[0]["alarm_index"] < 2700
    return events


def test_events_are_the_episodes_of_the_file_run(cli, tmp_path, whole):
    (tmp_path / "log.csv").write_text(text(LINES))
    run = cli("watch", *OPTIONS, "--fail-on-alarm", input=text(LINES))
    assert (run.returncode, run.stderr) == (1, "")
    assert list(map(json.loads, run.stdout.splitlines())) == whole
    assert as_episodes(whole[1:]) == qw.monitor(tmp_path / "log.csv", **SETTINGS).to_dict()["episodes"]


@pytest.mark.parametrize("size", [37, 333])
def test_batches_make_no_difference(size, whole):
    assert watch(LINES, size=size) == whole


@pytest.mark.parametrize(
    ("name", "settings", "options"),
    [
        ("llm_requests.csv", {"baseline": 3000, "arl0": 1e5}, {}),
        ("coal_disasters.csv", {"baseline": 60, "arl0": 1000}, {}),
        ("load_balancer_counts.csv", {"baseline": 900, "arl0": 100, "season": "day"}, {}),
        ("office_queue_depth.csv", {"baseline": 900, "arl0": 10}, {"depth": "liczbaKlwKolejce"}),
    ],
)
def test_public_logs_alarm_as_their_files_do(real_data, name, settings, options):
    events = watch(real_data(name).read_text("utf-8").splitlines(), settings=settings, size=500, **options)
    episodes = qw.monitor(real_data(name), **settings, **options).episodes
    opened = [event["alarm_index"] for event in events if event["event"] == "open"]
    assert opened == [episode.alarm_index for episode in episodes] != []


@pytest.mark.parametrize("size", [40, 10_000])
def test_bad_lines_are_named_and_change_nothing(size, whole, capfd):
    bad = {
        2: ("soon,1,2", "not a time"),
        1500: ("4000,40", "start is before"),
        1600: ("4000,4001,4002,4003,4004", "fields do not match"),
        1700: ('4000,"4001,40"02', "not a time"),
        1800: ("4000,4001,3000", "departure is before"),
        1900: (",4001,", "no value"),
        2000: ("9e9,9e9,9e9", "far ahead"),
        2100: ("1,2,3", "far behind"),
        2200: ("1e60,1e60,1e60", "too large"),
    }
    lines = list(LINES)
    for number, (line, _) in bad.items():
        lines.insert(number - 1, line)
    lines[4000:4000] = ["", LINES[0]]
    assert watch(lines, size=size) == whole
    told = sorted(capfd.readouterr().err.splitlines(), key=lambda line: int(line.split()[3][:-1]))
    for message, (number, (_, reason)) in zip(told, bad.items(), strict=True):
        assert f"line {number}:" in message
        assert reason in message


def test_a_log_written_at_departures_alarms_as_its_file_does(tmp_path):
    arrival = np.array([float(line.split(",")[0]) for line in LINES[1:]])
    departure = arrival + np.random.default_rng(1).exponential(20, len(arrival))
    lines = [LINES[0], *(f"{arrival[at]},{arrival[at]},{departure[at]}" for at in np.argsort(departure))]
    expected = qw.monitor({"arrival": arrival, "start": arrival, "departure": departure}, **SETTINGS)
    resumed = watch(lines[:2550], tmp_path / "state") + watch(lines[2550:], tmp_path / "state")
    assert resumed == watch(lines)
    assert alarms(resumed[:1]) == alarms(expected.to_dict()["episodes"]) != []


def test_a_long_pause_is_no_bad_line(capfd):
    times = np.cumsum(np.random.default_rng(2).exponential(1, 3000))
    times[2000:] += 1e5
    events = watch(["arrival", *map(str, times)])
    expected = qw.monitor({"arrival": times}, **SETTINGS).to_dict()["episodes"]
    assert alarms(event for event in events if event["event"] == "open") == alarms(expected)
    assert "skipped" not in capfd.readouterr().err


def test_a_bad_length_breaks_the_sequence_as_in_a_file(tmp_path):
    lengths = qw.simulate(0.5, 4000, change_at=2500, after=0.95, rng=3).queue_length
    lines = ["queue_length", *("?" if at % 50 == 49 else str(int(n)) for at, n in enumerate(lengths))]
    (tmp_path / "log.csv").write_text(text(lines))
    expected = qw.monitor(tmp_path / "log.csv", **SETTINGS).episodes[0]
    for size in (17, 10_000):
        event = watch(lines[:3000], size=size)[0]
        assert (event["alarm_index"], event["before"]) == (expected.alarm_index, expected.before)


def test_each_queue_is_watched_apart(whole, tmp_path):
    pairs = zip(LINES[1:], simulated(2)[1:], strict=True)
    lines = [f"{LINES[0]},pool", *(line for a, b in pairs for line in (f"{a},<ä>", f"{b},b"))]
    events = watch(lines[:3000], tmp_path / "state", by="pool") + watch(lines[3000:], tmp_path / "state")
    for name, alone in {"<ä>": whole, "b": watch(simulated(2))}.items():
        assert [event for event in events if event["queue"] == name] == [
            {**one, "queue": name} for one in alone
        ]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["foo,bar", "a,1", "b,2"], "cannot tell which"),
        (["some", "words"], "does not begin with CSV"),
        (["arrival", "03/04/2024 09:00"], "--date-order"),
        (["arrival", *map(str, range(300, 0, -1))], "oldest row first"),
        (["1", "2", "1", "0"] * 100, "--queue-length"),
        (["time,load", *(f"{n},{n % 7}" for n in range(300))], "evenly spaced"),
        (["arrival,departure", "5,1"], "no line"),
        (["arrival,departure", *["5,1"] * 1000], "none of the first"),
    ],
)
def test_an_input_that_is_no_log_is_refused(lines, message):
    with pytest.raises(ValueError, match=message):
        watch(lines)


def test_an_input_that_ends_in_the_baseline_says_so(capfd):
    assert watch(LINES[:500]) == []
    assert "nothing was watched: the input ended after 499 rows" in capfd.readouterr().err


@pytest.mark.parametrize("cut", [3, 2000, 3000])
@pytest.mark.parametrize("restart", ["bare", "header", "json", "replay"])
def test_a_restart_resumes(tmp_path, whole, cut, restart):
    rest = {
        "bare": LINES[cut:],
        "header": LINES[:1] + LINES[cut:],
        "json": [
            json.dumps(dict(zip(LINES[0].split(","), row.split(","), strict=True))) for row in LINES[cut:]
        ],
        "replay": LINES,
    }[restart]
    state = tmp_path / "state"
    assert watch(LINES[:cut], state) + watch(rest, state, settings={}, size=700) == whole
    assert os.listdir(tmp_path) == ["state"]


def test_a_replay_counts_tied_times_once(tmp_path):
    lines = ["arrival", *(str(n // 3) for n in range(90))]
    for end in (41, 42, 91):
        watch(lines[:end], tmp_path / "state")
        resumed = Watcher({}, InputOptions(), None, StateFile(str(tmp_path / "state")))
        assert resumed.queues[""].monitor.observations == end - 1


def test_events_that_found_no_reader_come_after_the_restart(tmp_path, whole):
    assert watch(LINES[:3000], tmp_path / "state", closed=True) == []
    assert watch(LINES[3000:], tmp_path / "state") == whole


def test_format_version_1_resumes(tmp_path):
    """The fixture has taken 1,500 simulated arrivals, one a second on average, up to 2025-03-03 09:25."""
    assert json.loads(FIXTURE.read_text())["version"] == 1
    times = np.datetime64("2025-03-03T09:25:00") + np.arange(1, 400) * np.timedelta64(250, "ms")
    [event] = watch(list(map(str, times)), shutil.copy(FIXTURE, tmp_path), settings={})
    assert (event["signal"], event["direction"]) == ("arrival_rate", "up")
    assert 1500 < event["alarm_index"] < 1700
    assert event["before"] == pytest.approx(1, rel=0.1)
    assert event["alarm_time"].startswith("2025-03-03T09:25")


@pytest.mark.parametrize(
    ("spoil", "arguments", "message"),
    [
        (lambda saved: "", {}, "damaged"),
        (lambda saved: saved[:-100], {}, "damaged"),
        (lambda saved: "[" * 100_000, {}, "damaged"),
        (lambda saved: text(LINES), {}, "damaged"),
        (lambda saved: saved.replace('"ties": 1', '"ties": 2'), {}, "checksum"),
        (lambda saved: saved.replace('"version": 1', '"version": 99'), {}, "newer"),
        (str, {"settings": {"baseline": 2000}}, "with --baseline 1000, which contradicts --baseline 2000"),
        (str, {"settings": {"season": "day"}}, "without --season"),
        (str, {"settings": {}, "arrival": "start"}, "contradicts --arrival start"),
        (str, {"settings": {}}, "the input has the columns 'time', 'count'"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_and_kept(tmp_path, spoil, arguments, message):
    (state := tmp_path / "state").write_text(saved := spoil(FIXTURE.read_text()))
    with pytest.raises(ValueError, match=message):
        watch(["time,count", "1,2"], state, **arguments)
    assert state.read_text() == saved


def test_a_failed_checkpoint_leaves_the_last_one(tmp_path, monkeypatch, capfd):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    watch(LINES[:1500], state := tmp_path / "state")
    saved = state.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match="No space left"):
        watch(LINES[1500:], state, size=500)
    assert capfd.readouterr().err.count("No space left") == 1
    assert (state.read_bytes(), os.listdir(tmp_path)) == (saved, ["state"])


def test_refusals_exit_with_2_and_one_line(cli, tmp_path):
    (tmp_path / "state").write_text("{")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments in (("--state", tmp_path / "state"), ("--metrics-port", taken.getsockname()[1])):
            run = cli("watch", *arguments, input=text(LINES))
            assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)


@contextlib.contextmanager
def running(*arguments):
    command = [sys.executable, "-m", "queuewatch", "watch", *map(str, (*OPTIONS, *arguments))]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def send(process, lines):
    process.stdin.write(text(lines))
    process.stdin.flush()


def next_line(stream):
    assert select.select([stream], [], [], 120)[0], "no line came"
    return stream.readline()


@posix
@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 0), (signal.SIGINT, 130)])
def test_an_idle_input_gets_its_event_and_a_signal_saves_all_that_was_sent(tmp_path, whole, number, status):
    cut = whole[0]["alarm_index"] + 2
    with running("--state", tmp_path / "state") as process:
        send(process, LINES[:cut])
        assert json.loads(next_line(process.stdout)) == whole[0]
        send(process, LINES[cut:3000])
        process.send_signal(number)
        assert (process.wait(120), process.stderr.read()) == (status, "")
    assert watch(LINES[3000:], tmp_path / "state") == whole[1:]


@posix
def test_a_killed_process_has_left_a_checkpoint(tmp_path, whole):
    with running("--state", state := tmp_path / "state") as process:
        send(process, LINES[:2000])
        deadline = time.monotonic() + 120
        while not state.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
    assert state.exists()
    assert watch(LINES, state) == whole


@posix
def test_metrics_are_served_and_a_closed_output_ends_the_run():
    with running("--metrics-port", 0) as process:
        port = int(next_line(process.stderr).split()[-1])
        send(process, [*LINES[:100], "x" * 3_000_000, *LINES[100:3000]])
        next_line(process.stdout)
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
            connection.request("GET", "/metrics")
            families = text_string_to_metric_families(connection.getresponse().read().decode())
        found = {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}
        assert found["queuewatch_statistic", "arrival_rate"] == found["queuewatch_limit", "arrival_rate"] == 1
        assert found["queuewatch_statistic", "service_time"] < 1
        assert [found["queuewatch_alarms_total", name] for name in ("arrival_rate", "service_time")] == [1, 0]
        assert found["queuewatch_skipped_lines_total",] == 1
        if sys.platform == "linux":  # its table of sockets shows that only loopback listens
            assert f"0100007F:{port:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text()
        send(process, LINES[3000:])
        process.stdout.close()
        assert process.wait(120) == 0
        assert (
            process.stderr.read() == "queuewatch: skipped line 101: it is longer than 1,048,576 characters\n"
        )


def read_ahead(monkeypatch):
    """Makes a backlog of any chunk after the first lines."""
    monkeypatch.setattr("queuewatch._live.log_source._BACKLOG_BYTES", 1)
    monkeypatch.setattr("queuewatch._live.first_lines._MOST_LINES", 50)


@pytest.mark.parametrize("size", [70, 900])
def test_reading_ahead_of_the_monitors_changes_nothing(size, whole, tmp_path, monkeypatch, capfd):
    lengths = qw.simulate(0.5, 4000, change_at=2500, after=0.95, rng=3).queue_length
    broken = ["queue_length", *("?" if at % 50 == 49 else str(int(n)) for at, n in enumerate(lengths))]
    expected = watch(broken, size=size), capfd.readouterr().err
    read_ahead(monkeypatch)
    assert (watch(broken, size=size), capfd.readouterr().err) == expected
    state = tmp_path / "state"
    assert watch(LINES[:3000], state, size=size) + watch(LINES[3000:], state, size=size) == whole


def test_an_episode_is_told_though_reading_ahead_fails(whole, monkeypatch):
    def chunks():
        yield from (text(part).encode() for part in (LINES[:400], LINES[400:3000]))
        raise OSError("the disk has failed")

    read_ahead(monkeypatch)
    script = Script([], 1, False)
    script.chunks = chunks
    watcher = Watcher(SETTINGS, InputOptions(), script)
    with pytest.raises(OSError, match="disk"):
        watcher.run(LogSource(watcher, script, "log", 30))
    assert script.events == whole[:1]


def polled(write):
    """A line for each of 700 simulated minutes, in the last 100 of which the level doubles."""
    levels = np.random.default_rng(1).poisson(np.repeat([40, 80], [600, 100]))
    minutes = np.datetime64("2025-03-03T09:00:00") + 60 * np.arange(700)
    return [write(minute, level) for minute, level in zip(minutes, levels, strict=True)]


ROWS = [dict(zip(LINES[0].split(","), map(float, line.split(",")), strict=True)) for line in LINES[1:3001]]
#: Logs whose first lines mislead, and whether those show a form at all.
MISLEADING = {
    "a key that comes late": (
        [json.dumps({"arrival": ROWS[0]["arrival"]}), *map(json.dumps, ROWS[1:])],
        True,
    ),
    "a key that comes very late": (
        [json.dumps({"arrival": row["arrival"]} if at < 350 else row) for at, row in enumerate(ROWS)],
        True,
    ),
    "a beat": (["created_at,count", *polled("{},{}".format)], True),
    "two series": (
        ["time,pool,depth", *"\n".join(polled("{0},a,{1}\n{0},b,{1}".format)).split("\n")],
        True,
    ),
    "a dated title": (["Exported,2025-03-03", *LINES[:3000]], False),
    "a banner": (["listening on port 8080", *map(json.dumps, ROWS)], False),
}


@pytest.mark.parametrize("name", MISLEADING)
def test_first_lines_that_trickle_in_are_read_as_if_they_came_at_once(name, monkeypatch, capfd):
    lines, shows_a_form = MISLEADING[name]
    settings = {"baseline": 400, "arl0": 1e5}

    def trickle(script):
        yield from (text([line]).encode() for line in lines[:40])
        yield text(lines[40:]).encode()
        script.exhausted = True
        yield b""

    expected = watch(lines, settings=settings)
    assert "Started over" not in capfd.readouterr().err
    monkeypatch.setattr("queuewatch._live.first_lines._WAIT", -1)
    monkeypatch.setattr(Script, "chunks", trickle)
    assert watch(lines, settings=settings) == expected != []
    assert "Started over" in capfd.readouterr().err or not shows_a_form


@pytest.mark.parametrize(
    ("bad", "is_refused"), [("  in handler, line 12", False), ("a;b;1;2;x", False), ("Traceback", True)]
)
def test_a_burst_of_bad_lines_after_the_first_rows_does_not_end_the_run(bad, is_refused, monkeypatch, capfd):
    lines = list(map(json.dumps, ROWS))
    expected = watch(lines)
    monkeypatch.setattr("queuewatch._live.first_lines._WAIT", -1)
    assert watch([*lines[:30], *[bad] * 200, *lines[30:]], size=30) == expected != []
    told = capfd.readouterr().err
    assert "Started over" not in told
    assert "Going on as before" in told or not is_refused
