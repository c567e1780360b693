import json
import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import queuewatch as qw

CHARTS = [qw.WLRT(0.5, smoothing=0.1), qw.CUSUM(0.5, shifted=0.99)]


def test_the_table_holds_run_lengths_and_the_papers_criteria():
    table = qw.compare(CHARTS, [0.5, 0.7, qw.MG1(0.9, qw.Erlang(2, 0.5))], change_at=10, horizon=30)
    for column, chart in enumerate(CHARTS):
        healthy, found = (qw.run_length(chart, actual, change_at=10) for actual in (None, 0.7))
        assert (table.mean[1, column], table.std[1, column]) == (found.mean, found.std)
        assert table.gamma[:2, column] == pytest.approx([0, found.cdf(30) - healthy.cdf(30)])
        assert table.arl0[column] == chart.arl0
    changed = table.mean[1:]
    assert table.rmi == pytest.approx(np.mean([(row - min(row)) / min(row) for row in changed], axis=0))
    frame = table.to_pandas()
    assert frame.loc[3, ["chart", "shift", "mean"]].tolist() == ["CUSUM(shifted=0.99)", 0.7, table.mean[1, 1]]
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)


def test_names_tell_charts_apart_and_stay_text():
    charts = [qw.WLRT(0.5, smoothing=0.2, side=side) for side in ("upper", "both", "both")]
    assert qw.compare(charts, 0.9).names == (
        "WLRT(smoothing=0.2, side=upper)",
        "WLRT(smoothing=0.2, side=both)",
        "WLRT(smoothing=0.2, side=both) #2",
    )
    table = qw.compare({"<b>$a^$": CHARTS[0]}, 0.9, validate=True)
    assert "<b>" not in table._repr_html_()
    table.plot().figure.canvas.draw()
    plt.close("all")


def test_plot_orders_the_shifts():
    table = qw.compare(CHARTS, [3, 0.6, 0.9])
    line = table.plot().lines[1]
    assert line.get_xydata().tolist() == [[table.shifts[row], table.mean[row, 1]] for row in (1, 2, 0)]
    plt.close("all")


def test_unequal_false_alarm_rates_get_a_warning():
    with pytest.warns(UserWarning, match="one arl0"):
        qw.compare([CHARTS[0], qw.CUSUM(0.5, 0.99, arl0=1_000)], 0.9)


@pytest.mark.parametrize(
    ("charts", "shifts", "message"),
    [
        ([], [0.7], "at least one chart"),
        (None, [0.7], "charts must be"),
        ([0.5], [0.7], "must hold charts"),
        ([CHARTS[0], qw.WLRT(0.6, limit=1)], [0.7], "one level"),
        ([CHARTS[0], qw.WLRT(qw.Counts(0.5), limit=1)], [0.7], "describes counts"),
        (CHARTS, [], "must hold a change"),
        (CHARTS, [0.5], "must hold a change"),
        (CHARTS, range(1, 10**12), "may hold"),
        (CHARTS, [1e-6], "WLRT.* never alarm"),
        *(
            (CHARTS, bad, "shifts")
            for bad in (math.nan, [math.inf], [0], [-1], "0.7", None, [[0.7]], np.ones((2, 2)))
        ),
    ],
)
def test_bad_input_is_named(charts, shifts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qw.compare(charts, shifts)


def test_design_prints_the_table_and_a_recommendation(cli):
    done = cli("design", "--utilization", 0.7, "--shifted", 0.9, "--arl0", 10_000)
    assert (done.returncode, done.stderr) == (0, "")
    for text in ("RMI", "γ", "WLRT", "GLR", "BlockSum", "Recommended: qw.WLRT(0.7, smoothing=0.01"):
        assert text in done.stdout


def test_the_recommendation_is_code_that_gives_the_promised_delay(cli):
    done = cli("design", "--utilization", 0.6, "--shifted", 0.3, "--service-cv", 0.5, "--arl0", 500, "--json")
    document = json.loads(done.stdout)
    best, row = document["recommended"], document["shifts"].index(0.3)
    chart = eval(best["python"], {"qw": qw})
    assert (chart.limit, chart.side) == (best["settings"]["limit"], "lower")
    assert qw.run_length(chart, 0.3).mean == pytest.approx(best["mean"][row], rel=0.04)
    assert best["mean"][row] == min(other["mean"][row] for other in document["charts"])


@pytest.mark.parametrize(
    ("option", "value"), [("--shifted", 0.7), ("--arl0", 0), ("--utilization", "nan"), ("--service-cv", -1)]
)
def test_design_refuses_bad_input_in_one_line(cli, option, value):
    done = cli("design", "--utilization", 0.7, "--shifted", 0.9, option, value)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert option.strip("-") in done.stderr
