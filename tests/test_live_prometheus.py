"""`monitor` and `watch` on a real Prometheus, and on a stub for the answers that are hard to provoke."""

import json
import threading
import time
from urllib.parse import parse_qs

import numpy as np
import pytest
import servers
from live_rig import Stub, Watch, closed_port, needs

from queuewatch._input import InputOptions
from queuewatch._live import poll_source
from queuewatch._live.endpoint import Endpoint, UnreachableError
from queuewatch._live.prometheus import Query, QueryError
from queuewatch._live.promql import Expression
from queuewatch._live.state import StateFile
from queuewatch._live.watcher import Watcher

STEPS, DOWN = 12_000, range(7000, 7020)


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Simulated counts a minute for more steps than one answer may hold; those of "mail" double at the end.

    The server is down for twenty minutes, and the counter of "mail" is reset once.
    """
    counts = np.random.default_rng(1).poisson(60, (2, STEPS))
    counts[0, -200:] *= 2
    totals = counts.cumsum(axis=1)
    totals[0, 5000:] -= totals[0, 4999]
    times = (int(time.time()) // 60 - STEPS + np.arange(STEPS)) * 60
    folder, kept = tmp_path_factory.mktemp("history"), [at for at in range(STEPS) if at not in DOWN]
    names = 'jobs_total{queue="mail"}', 'jobs_total{queue="<ä>"}'
    servers.backfill(
        folder,
        ((name, times[at] - 1, one[at]) for name, one in zip(names, totals, strict=True) for at in kept),
    )
    with servers.Prometheus(folder) as server:
        server.times, server.totals, server.kept = times, totals, kept
        yield server


@needs("prometheus", "promtool")
def test_pages_hold_just_the_samples_that_were_stored(history):
    query = Query(Endpoint("prometheus", history.url, 60), "jobs_total", 60)
    pages = list(query.pages(history.times[0] // 60 - 20_000, history.times[-1] // 60 + 10))
    parts = [page.series['jobs_total{queue="mail"}'] for page in pages if page.series]
    assert len(parts) > 1
    assert sum(page.unscraped for page in pages) == 8  # the last sample lasts five minutes, twice
    assert np.concatenate([part.times for part in parts]).tolist() == history.times[history.kept].tolist()
    assert (
        np.concatenate([part.values for part in parts]).tolist() == history.totals[0, history.kept].tolist()
    )


@needs("prometheus", "promtool")
@pytest.mark.parametrize("query", ["jobs_total", "sum by (queue) (rate(jobs_total[2m]))"])
def test_monitor_finds_the_change_and_takes_the_servers_downtime_for_none(history, cli, query):
    run = cli("monitor", "--prometheus", history.url, "--query", query, "--by", "queue", "--json")
    report = json.loads(run.stdout)
    [episode] = report["episodes"]
    assert (set(report["queues"]), episode["queue"], episode["direction"]) == ({"mail", "<ä>"}, "mail", "up")
    assert (episode["before"], episode["after"]) == pytest.approx((1, 2), rel=0.05)
    assert episode["change_time"] == pytest.approx(history.times[-200], abs=180)
    assert any("gap" in warning for warning in report["warnings"])


@needs("prometheus", "promtool")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--query", "rate(("], "refuses the query: 1:7: parse error"),
        (["--query", "absent_total"], "has no values for the query in the last 30d"),
        (["--query", "jobs_total", "--by", "pool"], "names no label"),
    ],
)
def test_monitor_refuses_a_query_that_gives_nothing_to_watch(history, cli, arguments, message):
    run = cli("monitor", "--prometheus", history.url, *arguments)
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert message in run.stderr


@needs("prometheus", "promtool", "alertmanager")
def test_watch_pages_at_once_for_an_incident_that_is_under_way(history, tmp_path):
    with servers.Alertmanager(tmp_path) as manager:
        options = "--prometheus", history.url, "--query", "jobs_total", "--alertmanager", manager.url
        with Watch(tmp_path, *options, "--metrics-port", 0) as run:
            alerts = run.wait_for(lambda: [one for one in manager.alerts() if "queue" in one["labels"]], "it")
            assert [(one["labels"]["queue"], one["labels"]["direction"]) for one in alerts] == [
                ("mail", "up")
            ]
            metrics, name = run.metrics(), 'jobs_total{queue="<ä>"}'
            assert metrics["queuewatch_learning", name] == 0
            assert run.end() == 0


@needs("prometheus", "promtool")
def test_watch_refuses_a_counter_at_a_step_below_the_scrape_interval(history, cli):
    run = cli("watch", "--prometheus", history.url, "--query", "jobs_total", "--step", "15s", "--since", "1d")
    assert (run.returncode, run.stdout) == (2, "")
    assert "lengthen --step" in run.stderr.splitlines()[-1]


class Counter(Stub):
    """An exporter whose counter rises by a simulated 200 a second."""

    def __init__(self):
        self.total, self.at, self.rate, self.rng = 0, time.time(), 200, np.random.default_rng(1)
        super().__init__(self.scrape)

    def scrape(self, request):
        before, self.at = self.at, time.time()
        self.total += self.rng.poisson(self.rate * (self.at - before))
        return 200, f"jobs_total {self.total}\n".encode(), {"Content-Type": "text/plain; version=0.0.4"}


@needs("prometheus")
def test_a_restart_of_prometheus_is_reported_as_that_and_a_dead_queue_as_an_episode(tmp_path):
    with (
        Counter() as exporter,
        Stub() as hook,
        servers.Prometheus(tmp_path, [exporter.server_port]) as server,
    ):
        options = "--prometheus", server.url, "--query", "jobs_total", "--step", "1s", "--since", "1m"
        more = (
            "--measure",
            "counter",
            "--baseline",
            30,
            "--lateness",
            "2s",
            "--min-change",
            0.5,
            "--webhook",
            hook.url,
        )
        with Watch(tmp_path, *options, *more, "--metrics-port", 0) as run:

            def count(name):
                return sum(value for key, value in run.metrics().items() if key[0] == name)

            run.wait_for(lambda: count("queuewatch_observations_total") > 32, "the baseline")
            told = len(hook.events)
            server.stop()
            run.wait_for(lambda: hook.events[told:], "news of the server")
            assert "Cannot reach Prometheus" in hook.events[-1]["summary"]
            assert count("queuewatch_source_up") == 0
            rows = count("queuewatch_observations_total")
            server.start()
            run.wait_for(lambda: count("queuewatch_observations_total") > rows + 6, "new points")
            assert [event["event"] for event in hook.events[told:]] == ["source_down", "source_up"]
            exporter.rate = 0
            [event] = run.wait_for(lambda: run.events, "the episode")
            assert (event["signal"], event["direction"]) == ("arrival_rate", "down")


@pytest.mark.parametrize("command", ["monitor", "watch"])
def test_a_server_that_cannot_be_reached_at_the_start_is_an_error_without_credentials(cli, command):
    with closed_port() as url:
        run = cli(command, "--prometheus", url.replace("//", "//me:hunter2@"), "--query", "jobs_total")
    assert (run.returncode, run.stdout) == (2, "")
    assert run.stderr == f"queuewatch: cannot reach Prometheus at {url}: Connection refused\n"


def api(values):
    """Answers as Prometheus does. `values(step)` gives each queue's value; scrapes are never missed."""

    def answer(request):
        form = {name: one[0] for name, one in parse_qs(request.body.decode()).items()}
        series = {}
        for step in range(round(float(form["start"]) / 60), round(float(form["end"]) / 60) + 1):
            for name, value in ({"": 4} if "count_over_time" in form["query"] else values(step)).items():
                series.setdefault(name, []).append([60 * step, str(value)])
        result = [{"metric": {"queue": name}, "values": points} for name, points in series.items()]
        return 200, json.dumps({"status": "success", "data": {"result": result}}).encode(), {}

    return answer


def query_of(stub, timeout=60):
    return Query(Endpoint("prometheus", stub.url, timeout), "rate(jobs_total[1m])", 60, "queue")


def test_nan_and_infinity_are_no_points():
    values = ["1", "NaN", "+Inf", "-Inf", "2"]
    with Stub(api(lambda step: {"a": values[step], "b": "NaN"})) as stub:
        [(name, series)] = query_of(stub).page(0, 4).series.items()
    assert (name, series.times.tolist(), series.values.tolist()) == ("a", [0, 240], [1, 2])


def test_a_page_that_is_too_much_for_the_server_is_shortened():
    def answer(request):
        status, body, headers = api(lambda step: {"a": step})(request)
        refusal = {"status": "error", "errorType": "execution", "error": "would load too many samples"}
        return (status, body, headers) if len(body) < 1000 else (422, json.dumps(refusal).encode(), {})

    with Stub(answer) as stub:
        pages = list(query_of(stub).pages(0, 299))
    assert np.concatenate([page.series["a"].values for page in pages]).tolist() == list(range(300))


@pytest.mark.parametrize(
    ("answer", "kind", "message"),
    [
        ((200, b"<html>Log in</html>", {}), UnreachableError, "not one of the Prometheus API"),
        ((200, b'{"status": "success", "data": {"result": [1]}}', {}), UnreachableError, "not one of"),
        ((200, b'{"status"', {"Content-Length": 100}), UnreachableError, "cut short"),
        ((200, b"junk", {"Content-Encoding": "gzip"}), UnreachableError, "cannot reach"),
        ((503, b"Service Unavailable", {}), UnreachableError, "HTTP 503"),
        ((401, b"hunter2 is wrong", {}), UnreachableError, "check the credentials"),
        ((400, b'{"errorType": "bad_data", "error": "hunter2\\u001b[0m"}', {}), QueryError, r"\*\*\* \[0m"),
    ],
)
def test_a_bad_answer_is_named_without_the_token(monkeypatch, answer, kind, message):
    monkeypatch.setenv("QUEUEWATCH_PROMETHEUS_TOKEN", "hunter2")
    with Stub(lambda _: answer) as stub, pytest.raises(kind, match=message) as refusal:
        query_of(stub).page(0, 1)
    assert stub.requests[0].headers["Authorization"] == "Bearer hunter2"
    assert "hunter2" not in str(refusal.value)


def test_a_server_that_hangs_times_out_and_keeps_no_signal_waiting(tmp_path):
    free = threading.Event()
    (token := tmp_path / "token").write_text("hunter2\n")
    with Stub(lambda _: free.wait()) as stub:
        with Watch(
            tmp_path, "--prometheus", stub.url, "--query", "x", "--prometheus-token-file", token
        ) as run:
            run.wait_for(lambda: stub.requests, "a request")
            assert run.end() == 0
        with pytest.raises(UnreachableError, match=r"no answer within 0\.1 s"):
            query_of(stub, 0.1).page(0, 1)
        free.set()
    assert stub.requests[0].headers["Authorization"] == "Bearer hunter2"


START = 29_000_000


class FastForward:
    """Stands in for the pipes and the clock: each pause takes `stride` steps, up to the step `end`."""

    def __init__(self, now, end, stride):
        self.now, self.end, self.stride, self.events, self.said = now, end, stride, [], []
        self.stopping = False

    def pause(self, _):
        self.stopping, self.now = self.now >= self.end, min(self.now + self.stride, self.end)

    def time(self):
        return 60 * (START + self.now)

    monotonic = time

    def write(self, line):
        self.events.append(json.loads(line))
        return True

    def say(self, message):
        self.said.append(message)


@pytest.fixture
def poll(tmp_path, monkeypatch):
    """Runs `watch` from one step to another, with a checkpoint, 2,000 steps of history and a stub."""

    def poll(answer, now, end, stride=25, text="rate(jobs_total[1m])"):
        pipes = FastForward(now, end, stride)
        monkeypatch.setattr(poll_source, "time", pipes)
        with Stub(answer) as stub, StateFile(str(tmp_path / "state")) as file:
            watcher = Watcher({"season": "none"}, InputOptions(by="queue"), pipes, file)
            query = Query(Endpoint("prometheus", stub.url, 60), text, 60, "queue")
            watcher.run(poll_source.PollSource(watcher, pipes, query, 2000 * 60, 0))
        return pipes, watcher

    return poll


def rates(means):
    """Simulated rates of Poisson counts, the same at every request. `means(step)` has each queue's."""
    return api(
        lambda step: {
            name: np.random.default_rng([step, ord(name)]).poisson(mean) / 60
            for name, mean in means(step - START).items()
        }
    )


def brief(events):
    return [(event["event"], event["queue"], event["direction"]) for event in events]


def test_incidents_that_ended_in_the_history_are_not_announced_and_a_restart_catches_up(poll):
    answer = rates(lambda step: {"a": 200 if -150 < step < -120 or 100 < step < 150 else 60, "b": 30})
    first, _ = poll(answer, 0, 50)
    second, watcher = poll(answer, 300, 350)
    assert (first.events, brief(second.events)) == ([], [("open", "a", "up"), ("end", "a", "up")])
    assert (second.events[0]["alarm_time"] / 60 - START, second.events[0]["labels"]) == (101, {"queue": "a"})
    assert [queue.monitor.observations for queue in watcher.queues.values()] == [2350, 2350]
    with pytest.raises(ValueError, match="contradicts --query other"):
        poll(answer, 400, 400, text="other")


def test_a_server_that_is_down_or_empty_is_no_episode_and_what_was_missed_is_read(poll):
    healthy = rates(lambda step: {} if 200 < step <= 300 else {"a": 60})
    poll(healthy, 0, 0)
    down, watcher = poll(lambda _: (503, b"", {}), 0, 100)
    assert "HTTP 503" in watcher.outlet.active["source"]["summary"]
    back, watcher = poll(healthy, 150, 400)
    news = [message.split()[3:6] for message in back.said if message.startswith("Prometheus at")]
    assert news == [["gives", "values", "again."], ["has", "no", "values"], ["gives", "values", "again."]]
    assert (down.events, back.events, watcher.queues["a"].monitor.observations) == ([], [], 2300)


def test_series_come_go_and_are_forgotten(poll, monkeypatch):
    monkeypatch.setattr(poll_source, "_FORGET_AFTER", 500 * 60)
    answer = rates(
        lambda step: (
            {"a": 60}
            | ({"b": 60} if step < 50 or 200 < step < 250 else {})
            | ({"c": 60 if step < 900 else 200} if step > 100 else {})
        )
    )
    pipes, watcher = poll(answer, 0, 1000)
    news = [message for message in pipes.said if "The series" in message]
    assert news == [f"'b': The series {words}." for words in ("has gone", "is back", "has gone")]
    assert brief(pipes.events) == [("open", "c", "up")]
    assert set(watcher.queues) == set(watcher.labels) == {"a", "c"}


@pytest.mark.parametrize(
    ("query", "selector", "window", "role", "measure"),
    [
        ('redis_key_size{key="rate(x[5m])"}', 'redis_key_size{key="rate(x[5m])"}', 0, "value", None),
        ("sum without (a, b) (irate(x_total[90s])) or vector(0)", "x_total", 90, "value", "rate"),
        ('2e3 * increase({__name__="x"}[1h]) # rate(y)', '{__name__="x"}', 3600, "value", "count"),
        ("rate(x_total[1m] offset 1w)", None, 60, "value", "rate"),
        ("histogram_quantile(0.9, rate(t_seconds_bucket[5m]))", "t_seconds_bucket", 300, "latency", None),
        ("rate(t_seconds_sum[5m]) / rate(t_seconds_count[5m])", "t_seconds_sum", 300, "latency", None),
    ],
)
def test_a_query_says_what_its_values_are(query, selector, window, role, measure):
    found = Expression.read(query)
    assert (found.selector, found.window, found.hint.role, found.hint.measure) == (
        selector,
        window,
        role,
        measure,
    )
