"""What commit 42e6722 saved opens whole and goes on watching, and programs written against it still run."""

import json
import pickle
import tarfile

import matplotlib.pyplot as plt
import pytest
from version_1 import CASES, FIXTURES, INCIDENTS, STAGES, SURVEYS, WATCHED, Case, command

import queuewatch as qw

#: What an open episode keeps, whichever engine goes on with it.
IDENTITY = ("number", "signal", "direction", "alarm_index", "alarm_time")


@pytest.fixture(scope="module")
def saved():
    with tarfile.open(FIXTURES / "saved.tar.xz") as archive:
        return {entry.name: archive.extractfile(entry).read() for entry in archive}


def assert_holds(found, recorded, path=""):
    """`found` has all that was recorded. It may have more keys."""
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            assert_holds(found[key], value, f"{path}.{key}")
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), path
        for one, other in zip(found, recorded, strict=True):
            assert_holds(one, other, path)
    else:
        assert found == (pytest.approx(recorded) if isinstance(recorded, float) else recorded), path


def assert_follows_the_incidents(case, day, episodes):
    """Each incident that is not over by `day` lies in an episode, and there is little else."""
    # Lengths and depths are so strongly correlated that a few healthy days need not end an episode.
    must_end = case.form not in ("depth", "lengths", "timed_lengths")
    for first, last in INCIDENTS:
        found = [
            one
            for one in episodes
            if one["direction"] == "up"
            and one["alarm_index"] < case.row(last)
            and (one["end_index"] is None or one["end_index"] > case.row(first))
        ]
        assert found or last < day, (first, episodes)
        assert not must_end or all(one["end_index"] is not None for one in found), (first, episodes)
    assert len(episodes) <= len(INCIDENTS) + 2
    assert len({one["number"] for one in episodes}) == len(episodes)


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_monitor_opens_with_its_rows_and_episodes_and_goes_on(saved, case, stage):
    name = f"monitors/{case.name}/{stage}"
    facts, monitor = json.loads(saved[f"{name}.facts.json"]), qw.from_json(saved[f"{name}.json"])
    assert pickle.loads(saved[f"{name}.pickle"]).to_json() == monitor.to_json()
    assert (monitor.observations, monitor.learning) == (facts["observations"], facts["learning"])
    kept = [
        one if one["end_index"] is not None else {key: one[key] for key in IDENTITY}
        for one in facts["episodes"]
    ]
    assert_holds(monitor.report().to_dict(), {"kind": facts["kind"], "episodes": kept})

    monitor = qw.from_json(monitor.to_json())
    monitor.update_many(case.columns(STAGES[stage]))
    monitor.flush()
    episodes = monitor.report().to_dict()["episodes"]
    assert monitor.observations == case.row(float("inf"))
    assert_holds(episodes[: len(kept)], kept)
    assert_follows_the_incidents(case, STAGES[stage], episodes)


def test_a_monitor_that_had_no_row_keeps_its_settings(saved):
    monitor, case = qw.from_json(saved["monitors/unused.json"]), Case("counts", clock=True)
    monitor.update_many(case.columns())
    report = monitor.report()
    assert report.false_alarm_every == pytest.approx(30 * 86_400, rel=0.01)
    assert report.baseline.observations == 1000
    assert_follows_the_incidents(case, 0, report.to_dict()["episodes"])


@pytest.mark.parametrize("name", [*(case.name for case in CASES), "several", "episode"])
def test_a_pickled_report_opens_whole(saved, name):
    report = pickle.loads(saved[f"reports/{name}.pickle"])
    assert_holds(report.to_dict(), json.loads(saved[f"reports/{name}.facts.json"]))
    assert pickle.loads(pickle.dumps(report)).to_dict() == report.to_dict()
    assert str(report)
    if name != "episode":
        assert len(report.to_polars()) == len(report.episodes) > 0


@pytest.mark.parametrize("name", ["starts-clock-season", "lengths-plain", "counts-plain-Counts"])
def test_a_pickled_report_plots(saved, name):
    assert pickle.loads(saved[f"reports/{name}.pickle"]).plot().lines
    plt.close("all")


def test_every_other_result_opens(saved):
    results = pickle.loads(saved["results.pickle"])
    # A change point and an activation are computed again, from what the pickle holds.
    assert list(map(repr, results)) == json.loads(saved["results.facts.json"])
    for result in results:
        if isinstance(result, qw.RunLength):
            assert result.cdf(result.quantile(0.5)) >= 0.5
        if hasattr(result, "to_polars"):
            assert result.to_polars().width


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("name", WATCHED)
def test_watch_resumes_from_its_state(saved, tmp_path, name, stage):
    (case, queues), state = WATCHED[name], tmp_path / "state"
    state.write_bytes(saved[f"watch/{name}/{stage}.state"])
    printed = saved[f"watch/{name}/{stage}.events"].decode()
    printed += command("watch", "--state", state, lines=case.lines(STAGES[stage], queues=queues))
    events = list(map(json.loads, printed.splitlines()))
    for queue in queues or [None]:
        own = [event for event in events if event.get("queue") == queue]
        assert len({(event["number"], event["event"]) for event in own}) == len(own)
        assert_follows_the_incidents(case, 0, list({event["number"]: event for event in own}.values()))


@pytest.mark.parametrize("part", SURVEYS)
def test_the_public_interface_has_lost_nothing(part):
    recorded = json.loads((FIXTURES / "interface.json").read_text())[part]
    # A compiled method cannot be given its own instance by keyword.
    assert sorted(set(recorded) - SURVEYS[part]() - {"Monitor.update: takes self="}) == []
