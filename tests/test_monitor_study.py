"""A quick run of the false-alarm study. The bounds allow for its few seeds."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import queuewatch as qw


@pytest.fixture(scope="module")
def study():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[1] / "benches")
        yield importlib.import_module("study")


@pytest.fixture(scope="module")
def systems(study):
    """The study's six, and four that played no part in choosing the monitor's constants."""
    laws = importlib.import_module("study_systems")
    return (
        *study.SIX,
        study.System("Gamma service, CV 3", service=laws.gamma(3), has_start=False),
        study.System("Rare bursts", gaps=laws.modulated((8, 1), (1, 0.1))),
        study.System("Pairs, last come first", gaps=laws.groups(2), servers=2, last_come_first=True),
        study.System("Weak cycle, rounded", cycle=laws.wave(0.3), daily_rows=2000, tick=60),
    )


def test_false_episodes_come_at_the_chosen_rate(study, systems):
    ratios, shares = np.array([study.false_episodes(system, range(5)) for system in systems]).T
    assert ((ratios > 0.8) & (ratios < 3)).all(), ratios
    assert shares.mean() <= 0.1


def test_a_rise_is_one_early_episode_with_true_intervals(study, systems):
    found = [study.detection(system, cause, range(5)) for system in systems for cause in study.SIGNALS]
    assert max(one.delay for one in found) < 2000
    for share in ("single", "change_covered", "level_covered"):
        assert np.mean([getattr(one, share) for one in found]) >= 0.88, share


@pytest.mark.parametrize("servers", [1, 2, 8])
@pytest.mark.parametrize("last_come_first", [False, True])
@pytest.mark.parametrize("has_start", [False, True])
def test_servers_are_inferred_under_any_order(study, servers, last_come_first, has_start):
    system = study.System("", servers=servers, last_come_first=last_come_first, has_start=has_start)
    report = qw.monitor(system.log(14_000, 1, 11_000, arrivals=1.6), baseline=10_000, validate=True)
    assert report.baseline.servers == servers
    assert report.baseline.utilization == pytest.approx(0.7, abs=0.03)
    assert [episode.signal for episode in report.episodes] == ["arrival_rate"]


@pytest.mark.parametrize(("limit", "delta"), [(5, 0.25), (30, 0.05)])
def test_the_compiled_page_hinkley_has_the_alarms_of_river(study, limit, delta):
    from river.drift import PageHinkley

    peers, values = importlib.import_module("study_peers"), np.random.default_rng(1).exponential(1, 20_000)
    detector, alarms = PageHinkley(min_instances=peers.WARM_UP, delta=delta, threshold=limit, mode="up"), []
    for index, value in enumerate(values.tolist()):
        detector.update(value)
        alarms += [index] * detector.drift_detected
    assert peers.page_hinkley(values, limit, delta).tolist() == alarms != []
