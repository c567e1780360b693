import json

import numpy as np
import pytest
import typer

import queuewatch as qw
from queuewatch._cli.validate import command
from queuewatch.reference import charts as reference

LENGTHS = qw.simulate(0.7, 1500, change_at=1000, after=1.1, rng=1).queue_length


@pytest.mark.parametrize(
    "make",
    [
        lambda: qw.WLRT(0.7, side="both"),
        lambda: qw.CUSUM(0.7, [0.9, 1.4], limit=3, on_invalid="skip"),
        lambda: qw.GLR(0.7, limit=5),
        lambda: qw.BlockSum(0.7, size=5, limit=40),
        lambda: qw.Runs(0.7, length=5, limit=7),
        lambda: qw.ProfileMonitor(0.7, level=7),
    ],
)
def test_validate_passes_a_right_chart_and_leaves_it_alone(make):
    chart = make()
    chart.update_many([3, 4, 5])
    before = chart.to_json()
    np.testing.assert_array_equal(qw.validate(chart, LENGTHS).alarms, make().update_many(LENGTHS).alarms)
    assert chart.to_json() == before


def test_validate_takes_both_columns_of_complete_sampling():
    chart, columns = (
        qw.CompleteSampling(qw.MM1(1, 2), limit=0.05),
        np.random.default_rng(1).exponential(size=(2, 400)),
    )
    np.testing.assert_array_equal(qw.validate(chart, columns).alarms, chart.update_many(*columns).alarms)


@pytest.fixture
def disagreement(monkeypatch):
    """Makes the reference and the core differ from position 700 on."""
    right = reference.wlrt

    def wrong(*arguments, **options):
        alarms, statistic = right(*arguments, **options)
        return alarms, statistic + 1e-5 * (np.arange(len(statistic)) >= 700)

    monkeypatch.setattr(reference, "wlrt", wrong)


@pytest.mark.usefixtures("disagreement")
def test_validate_gives_the_first_difference():
    with pytest.raises(qw.ValidationError, match=r"statistic\[700\] is .* but the NumPy reference gives"):
        qw.validate(qw.WLRT(0.7), LENGTHS)


def test_the_command_passes_this_build(cli):
    done = cli("validate", "--json")
    checks = json.loads(done.stdout)["checks"]
    assert [check for check in checks if not check["passed"]] == []
    assert done.returncode == 0
    assert len(checks) > 25


@pytest.mark.usefixtures("disagreement")
def test_the_command_fails_when_a_result_is_wrong(capsys, monkeypatch):
    monkeypatch.setattr("pkgutil.iter_modules", lambda _: [type("Area", (), {"name": "charts"})])
    with pytest.raises(typer.Exit) as stop:
        command()
    assert stop.value.exit_code == 1
    assert [
        line.split(maxsplit=3)[3] for line in capsys.readouterr().out.splitlines() if "FAILED" in line
    ] == ["WLRT statistic: reference"]
