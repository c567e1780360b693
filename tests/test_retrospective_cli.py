import json

import numpy as np
import polars as pl
import pytest
import typer
from typer.testing import CliRunner

import queuewatch as qw
from queuewatch._cli import changepoint, regimes

START, SECOND = np.datetime64("2024-05-01T08:00"), np.timedelta64(10**6, "us")
LOG = qw.simulate(qw.MM1(1, 4), 2000, change_at=1200, after=qw.MM1(1, 1.25), rng=1)


@pytest.fixture
def run(tmp_path):
    """Runs a command, in this process, on a file with the given columns."""

    def invoke(module, columns, *arguments):
        pl.DataFrame(columns).write_csv(tmp_path / "data.csv")
        app = typer.Typer()
        app.command()(module.command)
        result = CliRunner().invoke(app, [str(tmp_path / "data.csv"), *arguments], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout) if "--json" in arguments else result.stdout

    return invoke


def test_coal_disasters_need_no_option(cli, real_data):
    (found,) = json.loads(cli("changepoint", real_data("coal_disasters.csv"), "--json").stdout)["changes"]
    assert (round(found["change_time"]), round(found["before"], 1), round(found["after"], 1)) == (
        1890,
        3.2,
        0.9,
    )


def test_an_event_log_tells_service_from_arrivals(run):
    columns = {name: START + getattr(LOG, name) * SECOND for name in ("arrival", "start", "departure")}
    arrivals, services = run(changepoint, columns, "--json")["changes"]
    assert arrivals["change_probability"] < 0.5 < 0.99 < services["change_probability"]
    assert (services["before"], services["after"]) == pytest.approx((0.25, 0.8), rel=0.1)
    earliest, latest = map(np.datetime64, services["change_time_interval"])
    assert earliest <= columns["arrival"][1200] <= latest
    words = run(changepoint, columns)
    assert "No clear change in the arrival rate" in words
    assert "The service time rose at 2024-05-01 08:" in words
    del columns["start"]
    assert run(changepoint, columns, "--json")["changes"][1]["signal"] == "time_in_system"


@pytest.mark.parametrize("missing", [[], [1500, 1501, 1700]])
def test_queue_lengths_give_the_utilization(run, missing):
    lengths = pl.Series(LOG.queue_length).scatter(missing, None)
    (found,) = run(changepoint, {"time": LOG.departure, "queue_length": lengths}, "--json")["changes"]
    assert found["signal"] == "utilization"
    assert (found["change_index"], found["before"], found["after"]) == pytest.approx(
        (1200, 0.25, 0.8), rel=0.15
    )


def test_counts_give_rates_and_depths_give_depths(run):
    time, values = (
        START + np.arange(200) * 60 * SECOND,
        np.random.default_rng(1).poisson(np.repeat([30, 90], 100)),
    )
    (found,) = run(changepoint, {"time": time, "count": values}, "--json")["changes"]
    assert found["change_time"] == "2024-05-01T09:40:00"
    assert (found["before"], found["after"]) == pytest.approx((0.5, 1.5), rel=0.05)
    (found,) = run(changepoint, {"time": time, "depth": values}, "--json")["changes"]
    assert (found["signal"], found["after"]) == ("queue_depth", pytest.approx(90, rel=0.05))


def test_a_wandering_depth_is_no_change(run):
    depth = qw.simulate(0.8, 5000, rng=2).queue_length
    assert "No clear change" in run(changepoint, {"time": np.arange(5000), "depth": depth})


def test_bare_columns(run, cli):
    gaps = np.random.default_rng(2).exponential(np.repeat([1, 8], 100))
    counts = np.random.default_rng(2).poisson(np.repeat([9, 1], 100))
    cases = [
        ({"latency": gaps}, [], "durations"),
        ({"x": counts}, [], "counts"),
        ({"count": counts}, [], "counts"),
        ({"service": counts}, [], "durations"),
        ({"x": counts}, ["--likelihood", "independent"], "independent"),
        ({"x": counts, "y": gaps}, ["--column", "y"], "durations"),
    ]
    for columns, arguments, likelihood in cases:
        (found,) = run(changepoint, columns, *arguments, "--json")["changes"]
        assert (found["likelihood"], found["change_index"]) == (likelihood, pytest.approx(100, abs=4))
    assert "The mean duration rose at row" in cli("changepoint", "-", input="\n".join(map(str, gaps))).stdout


def test_regimes(run):
    times = qw.MMPP((5, 1), (0.03, 0.02)).simulate(5000, rng=1)
    columns = {"arrival": START + times * SECOND}
    (found,) = run(regimes, columns, "--json")["regimes"]
    assert found["rates"] == pytest.approx(qw.fit_mmpp(times).rates, rel=1e-4)
    assert found["switch_times"][0] == found["segments"][0]["end"] > "2024-05-01T08:00"
    assert sum(segment["events"] for segment in found["segments"]) == 4999
    assert "show two regimes" in run(regimes, columns)
    arguments = "--method", "lagged_cusum", "--lag", "7", "--json"
    assert run(regimes, columns, *arguments)["regimes"][0]["settings"]["lag"] == 7
    assert "no second regime" in run(regimes, {"arrival": LOG.arrival})


@pytest.mark.parametrize(("module", "key"), [(changepoint, "changes"), (regimes, "regimes")])
def test_a_queue_that_is_too_short_is_left_out(run, module, key):
    columns = {"arrival": LOG.arrival, "desk": ["[b]"] * 1999 + ["tiny"]}
    found = run(module, columns, "--by", "desk", "--json")
    assert [record["queue"] for record in found[key]] == ["[b]"]
    assert "'tiny'" in found["warnings"][-1]


@pytest.mark.parametrize(
    ("arguments", "text", "cause"),
    [
        (["changepoint"], "", "empty"),
        (["changepoint", "--coverage", "95"], "x\n3\n1\n4\n1\n", "coverage"),
        (["changepoint", "--likelihood", "durations"], "time,count\n1,2\n2,5\n3,1\n", "does not suit"),
        (["regimes"], "time,count\n1,2\n2,5\n3,1\n", "the time of each arrival"),
    ],
)
def test_bad_input_gives_one_message(cli, arguments, text, cause):
    result = cli(*arguments, "-", input=text)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert cause in result.stderr
