import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import queuewatch as qw


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_long_scan_is_thinned_without_hiding_its_peak():
    counts = np.random.default_rng(1).poisson(3, 10_000_000)
    counts[7_654_321] = 200
    scan = qw.CUSUM(qw.Counts(3), 4, limit=25).update_many(counts, trace=True)
    statistic, limit, alarms = scan.plot().lines
    assert len(statistic.get_xdata()) < 5_000
    assert statistic.get_xdata()[statistic.get_ydata().argmax()] == 7_654_321
    assert (list(limit.get_ydata()), list(alarms.get_xdata())) == ([25, 25], [7_654_321])


@pytest.mark.parametrize("n", [0, 1, 500])
def test_short_results_draw_on_the_given_axes(n):
    log = qw.simulate(0.7, n, change_at=n // 2, after=2, rng=1)
    batch = qw.Fleet([qw.WLRT(0.7)]).update_many(log.queue_length[:, None])
    for result in (log, qw.WLRT(0.7).update_many(log.queue_length, trace=True), batch):
        figure, ax = plt.subplots()
        assert pickle.loads(pickle.dumps(result)).plot(ax) is ax
        assert ax.get_xlabel()
        figure.canvas.draw()


def test_a_scan_without_a_trace_says_what_it_needs():
    with pytest.raises(ValueError, match="trace=True"):
        qw.WLRT(0.7).update_many([1, 2]).plot()


def test_a_table_converts_to_frames_and_shows_in_a_notebook():
    log = qw.simulate(0.7, 40, rng=1)
    for frame in (log.to_pandas(), log.to_polars()):
        np.testing.assert_array_equal(frame["departure"], log.departure)
    assert "first 30 of 40 rows" in log._repr_html_()
