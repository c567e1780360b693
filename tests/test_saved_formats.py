"""What an earlier release saved opens whole, and goes on as it did there.

`python tests/test_saved_formats.py` writes the fixtures of a new format version. Old ones never change.
"""

import json
import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

import queuewatch as qw
from queuewatch._saved import FORMAT_VERSION, Savable

FIXTURES = Path(__file__).parent / "fixtures"
VERSIONS = range(1, FORMAT_VERSION + 1)


def observations():
    log = qw.simulate(0.6, 600, change_at=350, after=1.6, rng=1)
    return {
        "lengths": log.queue_length.tolist(),
        "times": log.arrival.round(3).tolist(),
        "gaps": (np.diff(log.arrival, prepend=0).round(3) + 0.001).tolist(),
        "services": ((log.departure - log.start).round(3) + 0.001).tolist(),
    }


def feed(saved, data):
    """Gives `data` to an object that takes any, and returns what it answers as plain data."""
    if isinstance(saved, qw.CompleteSampling):
        return [saved.update(*pair) for pair in zip(data["gaps"], data["services"], strict=True)]
    if isinstance(saved, qw.Fleet):
        return [saved.update([length] * len(saved)).tolist() for length in data["lengths"]]
    if isinstance(saved, qw.Monitor):
        return [[one.direction, one.alarm_index] for one in saved.update_many(arrival=data["times"])]
    if hasattr(saved, "update"):
        return list(map(saved.update, data["times" if isinstance(saved, qw.LaggedCUSUM) else "lengths"]))
    return None


def savables():
    laws = [
        qw.Exponential(1),
        qw.Erlang(2, 0.4, 0.1),
        qw.Gamma(2, 0.5),
        qw.Deterministic(1),
        qw.Empirical([1, 2]),
    ]
    mixture = qw.Mixture([(0.2, law) for law in laws])
    charts = [
        qw.WLRT(0.6, side="both", arl0=200),
        qw.CUSUM(0.6, [0.9, 1.5], limit=3),
        qw.GLR(0.6, limit=5),
        qw.BlockSum(0.6, size=7, limit=40),
        qw.Runs(0.6, length=5, limit=7),
        qw.ProfileMonitor(0.6, level=7),
    ]
    return [
        *laws,
        mixture,
        qw.MM1(2, 3),
        qw.MG1(0.25, mixture, group_sizes={1: 0.9, 3: 0.1}),
        qw.Durations(0.2, cv=2),
        qw.Counts(62, variance=3211),
        qw.MMPP((5, 1), (0.3, 0.2)),
        qw.Fleet(charts),
        *charts,
        qw.CompleteSampling(qw.MM1(0.6, 1), arl0=200),
        qw.SPRT(0.6, 0.9),
        qw.AutoregressiveSPRT(1.5, 9, phi=0.8, sigma=1.2),
        qw.LaggedCUSUM(lag=5, drift=0.3, limit=3),
        qw.Monitor(baseline=200, arl0=2000),
        (report := qw.monitor(qw.simulate(0.5, 600, change_at=350, after=1.6, rng=1))),
        report.episodes[0],
        qw.Reports({"one": report}),
    ]


def busy_queue():
    """Simulated jobs of 20 days on four workers, with a daily cycle. Two are away from day 17 to 19."""
    rng = np.random.default_rng(2)
    times = np.sort(rng.uniform(0, 20, 8000))
    times = 86_400 * times[rng.random(8000) < 0.7 + 0.3 * np.sin(2 * np.pi * times)]
    free, jobs = [0.0] * 4, []
    for time, work in zip(times.tolist(), rng.exponential(600, len(times)).tolist(), strict=True):
        worker = min(range(2 if 17 < max(time, min(free)) / 86_400 < 19 else 4), key=free.__getitem__)
        jobs.append((time, start := max(time, free[worker]), start + work))
        free[worker] = start + work
    steps = [(at, step, job) for job, row in enumerate(jobs) for step, at in enumerate(row)]
    return [(1_736_121_600 + at, step, job) for at, step, job in sorted(steps)]


def tell(watcher, steps):
    methods = watcher.enqueued, watcher.started, watcher.finished
    return [episode for at, step, job in steps for episode in methods[step](job, at)]


MIDWAY = 1_736_121_600 + 18 * 86_400


def results(data):
    lengths, chart = data["lengths"], qw.CUSUM(0.6, 0.9, limit=3)
    return [
        qw.simulate(0.6, 20, rng=1),
        chart.update_many(lengths),
        qw.run_length(chart, 0.9),
        qw.compare([chart], [0.9]),
        qw.quasi_stationary(0.6, level=7),
        qw.profile_curves(0.6, level=7, horizon=10),
        qw.elsner([[1, 2], [3, 4]]),
        qw.change_point(lengths),
        qw.fit_mmpp(data["times"]),
        qw.monitor({"arrival": data["times"]}),
    ]


def halves(data):
    return [{name: values[part] for name, values in data.items()} for part in (slice(300), slice(300, None))]


def write():
    first, second = halves(data := observations())
    objects = savables()
    for one in objects:
        feed(one, first)
    pickled = pickle.dumps(everything := objects + results(data), protocol=4)
    record = {
        "texts": [one.to_json() for one in objects],
        "reprs": list(map(repr, everything)),
        "answers": [feed(one, second) for one in objects],
        "observations": second,
    }
    with open(FIXTURES / f"saved_v{FORMAT_VERSION}.json", "x") as file:
        print(json.dumps(record, separators=(",", ":")), file=file)
    (FIXTURES / f"saved_v{FORMAT_VERSION}.pickle").write_bytes(pickled)
    watcher = qw.Monitor(baseline="15d", timezone="Europe/Berlin")
    tell(watcher, [step for step in busy_queue() if step[0] < MIDWAY])
    (FIXTURES / f"pool_v{FORMAT_VERSION}.json.xz").write_bytes(lzma.compress(watcher.to_json().encode()))


def recorded(version):
    return json.loads((FIXTURES / f"saved_v{version}.json").read_text())


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("form", ["json", "pickle"])
def test_a_saved_object_goes_on_as_it_did(version, form):
    record = recorded(version)
    if form == "json":
        loaded = list(map(qw.from_json, record["texts"]))
    else:
        loaded = pickle.loads((FIXTURES / f"saved_v{version}.pickle").read_bytes())
        assert len(loaded) == len(record["reprs"])
    for one, shown in zip(loaded, record["reprs"], strict=False):
        assert repr(one) == shown
    for one, answers in zip(loaded, record["answers"], strict=False):
        assert answers is None or any(answers), one
        assert feed(one, record["observations"]) == answers, one


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_a_seasonal_monitor_opens_inside_an_episode_with_its_open_jobs(version):
    watcher = qw.from_json(lzma.decompress((FIXTURES / f"pool_v{version}.json.xz").read_bytes()))
    report = watcher.report()
    assert report.baseline.signals[0].method == "seasonal"
    assert [(one.signal, one.after, one.outcome) for one in report.episodes] == [("capacity", 2, None)]
    told = tell(watcher, [step for step in busy_queue() if step[0] >= MIDWAY])
    assert (told[0].number, told[0].outcome) == (0, "recovered")
    assert (watcher.open_jobs, watcher.ignored["unknown"]) == (0, 0)


def test_the_newest_fixture_holds_every_kind_of_object():
    kinds = {name for name in qw.__all__ if Savable in getattr(getattr(qw, name), "__mro__", ())}
    held = {json.loads(text)["type"] for text in recorded(FORMAT_VERSION)["texts"]}
    assert kinds - held == {"Chart", "Model", "ServiceLaw"}


if __name__ == "__main__":
    write()
