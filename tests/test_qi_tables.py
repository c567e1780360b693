"""Tables 2 to 4 and Figure 3 of Qi, Li, Zi and Wang (2017), Weighted likelihood ratio chart for statistical
monitoring of queueing systems, Quality Technology & Quantitative Management 14(1), 19-30.

Their figures are Monte Carlo results from 100,000 runs, printed to three digits.
"""

import math

import numpy as np
import pytest

import queuewatch as qw

TABLE_2_MEAN = {
    0.5: [370, 369, 368, 369, 370, 370, 370, 370],
    0.51: [320, 323, 324, 327, 316, 322, 329, 335],
    0.55: [195, 200, 207, 214, 183, 197, 212, 231],
    0.58: [145, 148, 154, 161, 132, 144, 161, 180],
    0.63: [97.7, 98.3, 103, 107, 85.4, 94.1, 107, 124],
    0.71: [63.1, 61.5, 62.6, 64.9, 52.4, 56.8, 64.5, 76.2],
    0.91: [32.8, 30.3, 29.3, 29.4, 25.5, 26.1, 28.2, 33],
    1.7: [11.8, 10.4, 9.44, 9.01, 8.62, 8.27, 8.03, 8.21],
    3.0: [6.13, 5.48, 4.87, 4.6, 4.53, 4.28, 4.06, 3.91],
    10.0: [2.34, 2.18, 1.99, 1.94, 1.94, 1.85, 1.76, 1.67],
    30.0: [1.44, 1.37, 1.31, 1.3, 1.3, 1.27, 1.24, 1.21],
}
TABLE_2_STD = {
    0.5: [339, 351, 356, 362, 369, 367, 368, 370],
    0.51: [290, 303, 311, 317, 313, 318, 326, 333],
    0.55: [167, 181, 195, 204, 175, 190, 208, 230],
    0.58: [118, 129, 142, 152, 122, 137, 157, 178],
    0.63: [72.9, 81.2, 90.8, 98.2, 75.5, 86.7, 103, 122],
    0.71: [42.1, 46.1, 51.7, 56.4, 42.6, 49.3, 59.8, 73.8],
    0.91: [18.8, 19.5, 21, 22.5, 18, 20.1, 24, 30.5],
    1.7: [5.91, 5.67, 5.67, 5.7, 5.23, 5.38, 5.72, 6.54],
    3.0: [3.17, 2.97, 2.85, 2.76, 2.65, 2.64, 2.64, 2.77],
    10.0: [1.28, 1.21, 1.12, 1.07, 1.06, 1.03, 0.99, 0.96],
    30.0: [0.68, 0.64, 0.58, 0.56, 0.56, 0.54, 0.51, 0.48],
}
TABLE_2_RMI = [0.244, 0.188, 0.157, 0.16, 0.047, 0.068, 0.113, 0.191]
TABLE_3 = {
    0.7: [368, 372, 365, 367, 370, 370, 370, 370],
    0.72: [309, 311, 306, 307, 294, 300, 290, 309],
    0.76: [222, 223, 220, 220, 199, 206, 187, 218],
    0.8: [165, 167, 165, 165, 146, 149, 133, 162],
    0.86: [114, 117, 113, 116, 103, 102, 87.9, 110],
    0.91: [87.9, 90.5, 87.2, 90.5, 81.7, 78.3, 66.9, 83.6],
    0.99: [61.8, 64.9, 61.6, 65.7, 60.9, 55.7, 47.4, 57.3],
    1.31: [26.8, 30.2, 26.6, 32.6, 30.3, 25.1, 21.1, 22.6],
    1.64: [17.5, 21.1, 17.4, 24.4, 20.3, 16.2, 13.6, 13.4],
    1.99: [13.4, 17, 13.3, 20.9, 15.1, 11.8, 9.95, 9.38],
    2.71: [9.87, 13.1, 9.89, 18.3, 10.1, 7.84, 6.62, 6],
}
TABLE_4_CHANGES = [5, 10, 50, 100, 200, 300, 500, 1000]
TABLE_4_CUSUM = [65.9, 64.2, 60.8, 60.7, 60.6, 60.6, 60.3, 60.6]
TABLE_4_WLRT = [58, 57.9, 59.4, 60.6, 60.5, 60.8, 60.4, 60.8]


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_table_2(method):
    cusums = {0.6: 1.38597, 0.7: 2.09029, 0.85: 2.66849, 0.99: 2.99109}
    wlrts = {0.025: 0.04126, 0.05: 0.11898, 0.1: 0.31181, 0.2: 0.78665}
    charts = [qw.CUSUM(0.5, shifted, limit=limit) for shifted, limit in cusums.items()]
    charts += [qw.WLRT(0.5, smoothing=smoothing, limit=limit) for smoothing, limit in wlrts.items()]
    table = qw.compare(charts, list(TABLE_2_MEAN), method=method, runs=100_000, rng=1)
    np.testing.assert_allclose(table.mean, list(TABLE_2_MEAN.values()), rtol=0.015)
    np.testing.assert_allclose(
        table.std, list(TABLE_2_STD.values()), rtol=0.015 if method == "auto" else 0.025
    )
    np.testing.assert_allclose(table.rmi, TABLE_2_RMI, atol=0.005)
    assert table.best is charts[4]


def test_table_3():
    charts = [
        qw.BlockSum(0.7, size=5, limit=40),
        qw.BlockSum(0.7, size=10, limit=70),
        qw.Runs(0.7, length=5, limit=7),
        qw.Runs(0.7, length=15, limit=4),
        qw.CUSUM(0.7, shifted=0.75, limit=0.68769),
        qw.CUSUM(0.7, shifted=0.98, limit=2.20254),
        qw.WLRT(0.7, smoothing=0.025, limit=0.04104),
        qw.WLRT(0.7, smoothing=0.1, limit=0.31347),
    ]
    np.testing.assert_allclose(qw.compare(charts, list(TABLE_3)).mean, list(TABLE_3.values()), rtol=0.015)


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_table_4(method):
    queue = qw.MM1(arrival_rate=2, service_rate=3)
    for chart, arl0, delays in (
        (qw.CUSUM(queue, shifted=0.9, limit=2.04603), 369, TABLE_4_CUSUM),
        (qw.WLRT(queue, limit=0.0409), 370, TABLE_4_WLRT),
    ):
        found = [
            qw.run_length(chart, 0.9, change_at=change_at, method=method, runs=20_000, rng=1).mean
            for change_at in [*TABLE_4_CHANGES, math.inf]
        ]
        np.testing.assert_allclose([*found, chart.arl0], [*delays, delays[-1], arl0], rtol=0.03)


@pytest.mark.parametrize(("load", "limit"), [(0.5, 0.06179), (0.7, 0.06158)])
def test_the_two_sided_wlrt_limits_of_figure_3(load, limit):
    assert qw.run_length(qw.WLRT(load, side="both", limit=limit)).mean == pytest.approx(370, rel=0.01)


@pytest.mark.parametrize(
    ("load", "limit", "mean"), [(0.5, 4.86283, 370), (0.7, 4.9565, 370), (0.7, 4.95644, 330)]
)
def test_the_glr_limits_of_figure_3(load, limit, mean):
    """The printed 4.95644 lies just under an atom of the statistic."""
    found = qw.run_length(qw.GLR(load, zero_floor=True, limit=limit), runs=50_000, rng=1)
    assert found.mean == pytest.approx(mean, rel=0.015)
