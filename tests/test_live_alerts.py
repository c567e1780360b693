"""Events reach webhooks and a real Alertmanager, whatever happens to either side."""

import base64
import json
import lzma
import threading

import pytest
import servers
from live_rig import Stub, Watch, closed_port, needs
from servers import wait_for
from test_watch import LINES, OPTIONS, watch
from watch_version_2 import CASES, FIXTURES

from queuewatch._live import receivers
from queuewatch._live.endpoint import Endpoint, UnreachableError

OPENING = {
    "event": "open",
    "number": 0,
    "summary": "s",
    "signal": "capacity",
    "direction": "down",
    "cause": None,
}
ENDING = {**OPENING, "event": "end"}


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    for name, seconds in {"_FIRST_WAIT": 0.01, "_LONGEST_WAIT": 0.05, "_REPEAT_EVERY": 0.2}.items():
        monkeypatch.setattr(receivers, name, seconds)


@pytest.fixture
def connect():
    made = []

    def connect(*, alertmanager=None, webhook=None, labels=(), start=True):
        said = []
        [one] = receivers.connect(
            [alertmanager] * bool(alertmanager), [webhook] * bool(webhook), labels, said.append
        )
        one.said = said
        made.append(one)
        if start:
            one.start()
        return one

    yield connect
    for one in made:
        one.close()


@pytest.fixture
def alertmanager(tmp_path):
    with Stub() as pager, servers.Alertmanager(tmp_path, pager.url) as server:
        server.pages = lambda: [alert for page in pager.events for alert in page["alerts"]]
        yield server


def tell(receiver, *events):
    for event in events:
        receiver.tell(event)
    receiver.release()


def test_a_webhook_gets_each_printed_event_in_order_after_failing(connect):
    statuses = iter([503, 429, 200, 500])
    with Stub(lambda _: (next(statuses, 200), b"", {})) as hook:
        receiver = connect(webhook=f"{hook.url}/hook?key=1", start=False)
        printed = watch(LINES, receivers=[receiver])
    assert [{key: one[key] for key in printed[0]} for one in hook.events] == printed != []
    assert {request.path for request in hook.requests} == {"/hook?key=1"}
    keys = [request.headers["Idempotency-Key"] for request in hook.requests]
    assert keys == [hook.events[0]["id"]] * 3 + [hook.events[1]["id"]] * 2
    assert len(set(keys)) == 2


def test_undelivered_events_wait_in_the_checkpoint_without_the_address(connect, tmp_path, capfd):
    state = tmp_path / "state"
    with closed_port() as url:
        secret = url.replace("//", "//me:hunter2@") + "/T0KEN"
        printed = watch(LINES[:3000], state, receivers=[dead := connect(webhook=secret, start=False)])
    printed += watch(LINES[3000:3100], state)
    told = capfd.readouterr().err + " ".join(dead.said)
    assert "1 event did not reach the webhook: kept in the checkpoint" in told
    assert "give --webhook URL to deliver them" in told
    assert not any(word in text for word in ("hunter2", "T0KEN") for text in (told, state.read_text()))
    with Stub() as hook:
        printed += watch(LINES[3100:], state, receivers=[connect(webhook=hook.url, start=False)])
        watch([], state, receivers=[connect(webhook=hook.url, start=False)])
    assert [one["event"] for one in hook.events] == [one["event"] for one in printed] == ["open", "end"]


def test_an_event_is_in_the_checkpoint_before_it_is_sent(connect, tmp_path):
    def answer(request):
        saved.append(json.loads(request.body)["id"] in (tmp_path / "state").read_text())
        return 200, b"", {}

    saved = []
    with Stub(answer) as hook:
        watch(LINES, tmp_path / "state", size=500, receivers=[connect(webhook=hook.url, start=False)])
    assert saved == [True, True]


def test_a_receiver_that_hangs_keeps_neither_rows_nor_a_signal_waiting(tmp_path):
    free = threading.Event()
    with (
        Stub(lambda _: (free.wait(), (503, b"", {}))[1]) as hook,
        Watch(tmp_path, *OPTIONS, "--webhook", hook.url, "--metrics-port", 0) as run,
    ):
        run.send(LINES[:3000])
        run.wait_for(lambda: hook.requests, "a request")
        run.send(LINES[3000:])
        run.wait_for(lambda: len(run.events) == 2, "the end of the episode")
        assert run.metrics()["queuewatch_undelivered_events", "webhook"] == 2
        assert run.end() == 0
        free.set()
    assert "2 events did not reach the webhook: lost" in run.messages


def test_a_message_that_is_always_refused_does_not_hold_up_the_rest(connect):
    with Stub(lambda request: (400 if b'"open"' in request.body else 200, b"", {})) as hook:
        tell(receiver := connect(webhook=hook.url), OPENING, ENDING)
        wait_for(lambda: not receiver.undelivered, "the second event")
    assert ([one["event"] for one in hook.events], receiver.dropped) == (["end"], 1)
    assert any("dropped" in message for message in receiver.said)


def test_the_backlog_is_bounded_and_says_so(connect, monkeypatch):
    monkeypatch.setattr(receivers, "MAX_UNDELIVERED", 3)
    with closed_port() as url:
        tell(receiver := connect(webhook=url, start=False), *({**OPENING, "number": n} for n in range(5)))
    assert [message["number"] for message in receiver.state().messages] == [2, 3, 4]
    assert "the oldest 2 are dropped" in receiver.said[0]


def test_a_queue_name_cannot_mention_anyone_in_a_chat(connect):
    with closed_port() as url:
        tell(receiver := connect(webhook=url, start=False), {**OPENING, "queue": "<!channel>"})
    [message] = receiver.state().messages
    assert (message["queue"], message["text"]) == ("<!channel>", "&lt;!channel&gt;: s")


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_is_not_followed_and_is_no_delivery(connect, monkeypatch, status):
    monkeypatch.setenv("QUEUEWATCH_WEBHOOK_TOKEN", "hunter2")
    with Stub() as other, Stub(lambda _: (status, b"", {"Location": other.url})) as hook:
        tell(receiver := connect(webhook=hook.url), OPENING)
        wait_for(lambda: receiver.failures > 1, "two tries")
    assert (other.requests, receiver.undelivered) == ([], 1)
    assert hook.requests[0].headers["Authorization"] == "Bearer hunter2"
    assert "redirects are not followed" in receiver.said[0]


def test_a_credential_file_is_read_for_each_request(tmp_path, monkeypatch):
    monkeypatch.setenv("QUEUEWATCH_WEBHOOK_BASIC_AUTH_FILE", str(path := tmp_path / "secret"))
    path.write_text("me:one\n")
    with Stub() as hook:
        endpoint = Endpoint("webhook", hook.url, 30)
        endpoint.post("", b"", {})
        path.write_text("me:twö:2\n", "utf-8")
        endpoint.post("", b"", {})
        path.unlink()
        with pytest.raises(UnreachableError, match="cannot be read"):
            endpoint.post("", b"", {})
    sent = [base64.b64decode(one.headers["Authorization"].removeprefix("Basic ")) for one in hook.requests]
    assert sent == [b"me:one", "me:twö:2".encode()]


@pytest.mark.parametrize(
    ("url", "variables", "message"),
    [
        ("hunter2", {}, "must be an address"),
        ("file:///hunter2", {}, "must be an address"),
        ("http://me:hunter2@127.0.0.1:port", {}, "must be an address"),
        ("http://127.0.0.1/hunter2 x", {}, "must be an address"),
        ("http://me:hunter2@127.0.0.1", {"TOKEN": "a"}, "not both"),
        ("http://127.0.0.1", {"TOKEN": "hunter2", "BASIC_AUTH": "me:hunter2"}, "not both"),
        ("http://127.0.0.1", {"TOKEN": "hunter2\nX: y"}, "one token"),
        ("http://127.0.0.1", {"BASIC_AUTH": "hunter2"}, "user:password"),
        ("http://127.0.0.1", {"TOKEN_FILE": "hunter2"}, "No such file"),
    ],
)
def test_a_bad_address_or_credential_is_refused_without_being_shown(monkeypatch, url, variables, message):
    for name, value in variables.items():
        monkeypatch.setenv(f"QUEUEWATCH_WEBHOOK_{name}", value)
    with pytest.raises(ValueError, match=message) as refusal:
        Endpoint("webhook", url, 1)
    assert "hunter2" not in str(refusal.value)


@needs("alertmanager")
def test_an_episode_is_one_alert_that_outlives_a_restart_of_watch(alertmanager, connect, tmp_path):
    def run(lines):
        receiver = connect(alertmanager=alertmanager.url, labels=["team=mail"], start=False)
        return watch(lines, tmp_path / "state", receivers=[receiver])

    [opening] = run(LINES[:3000])
    [alert] = wait_for(alertmanager.pages, "the page")
    own = {name: opening[name] for name in ("signal", "direction", "cause")}
    assert alert["labels"] == {"alertname": "QueueChanged", "team": "mail", **own}
    assert alert["annotations"]["summary"] == opening["summary"]
    run(LINES[3000:])
    wait_for(lambda: alertmanager.pages()[1:], "the resolution")
    assert [one["status"] for one in alertmanager.pages()] == ["firing", "resolved"]
    assert alertmanager.alerts() == []


@needs("alertmanager")
def test_an_alert_is_kept_alive_through_a_restart_of_alertmanager(alertmanager, connect):
    tell(receiver := connect(alertmanager=alertmanager.url), {**OPENING, "queue": '"\\<ä>\n'})
    [first] = wait_for(alertmanager.alerts, "the alert")
    wait_for(lambda: alertmanager.alerts()[0]["endsAt"] > first["endsAt"], "a later expiry")
    receiver.revise({**OPENING, "queue": '"\\<ä>\n', "summary": "worse"})
    wait_for(lambda: alertmanager.alerts()[0]["annotations"]["summary"] == "worse", "the revision")
    alertmanager.stop()
    wait_for(lambda: receiver.failures, "a failure")
    alertmanager.start()
    [again] = wait_for(alertmanager.alerts, "the alert again")
    assert (again["startsAt"], again["labels"]["queue"]) == (first["startsAt"], '"\\<ä>\n')


@needs("alertmanager")
def test_an_episode_that_is_open_when_alertmanager_is_first_named_fires(alertmanager, connect, tmp_path):
    watch(LINES[:3000], tmp_path / "state")
    watch([], tmp_path / "state", receivers=[connect(alertmanager=alertmanager.url, start=False)])
    assert [alert["labels"]["signal"] for alert in alertmanager.alerts()] == ["arrival_rate"]


@needs("alertmanager")
def test_the_end_of_an_episode_does_not_resolve_the_one_that_follows_it(alertmanager, connect):
    receiver = connect(alertmanager=alertmanager.url)
    tell(receiver, OPENING, {**OPENING, "number": 1, "summary": "worse"}, ENDING)
    wait_for(lambda: not receiver.undelivered, "delivery")
    assert [alert["annotations"]["summary"] for alert in alertmanager.alerts()] == ["worse"]
    tell(receiver, {**ENDING, "number": 1})
    wait_for(lambda: not alertmanager.alerts(), "the resolution")


@pytest.mark.parametrize("name", CASES)
def test_format_version_2_resumes_with_its_episode_and_its_undelivered_events(connect, tmp_path, name):
    (lines, cut, _, signal), state = CASES[name], tmp_path / "state"
    state.write_bytes(lzma.decompress((FIXTURES / f"watch_{name}.state.xz").read_bytes()))
    assert json.loads(state.read_text())["version"] == 2
    with Stub() as hook, Stub() as manager:
        told = connect(webhook=hook.url, start=False), connect(alertmanager=manager.url, start=False)
        printed = watch(lines()[cut:], state, settings={}, receivers=told)
    assert [(one["event"], one["number"], one["signal"]) for one in hook.events] == [
        ("open", 0, signal),
        ("end", 0, signal),
    ]
    assert [one["event"] for one in printed] == ["end"]
    assert manager.events[-1][0]["annotations"]["outcome"] == "recovered"
