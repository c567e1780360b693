"""The checks that every chart must pass. A chart's test file subclasses `ChartContract`.

The subclass gives a fixture `make`, which returns a function from keyword options (`arl0`, `limit`,
`initial_length`, `on_invalid`) to a chart.
"""

import copy
import json
import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import queuewatch as qw
from queuewatch._validation.charts import reference_scan


def draw(model, n, rng):
    """Simulated observations of any model."""
    if isinstance(model, qw.MG1):
        return qw.simulate(model, n, rng=rng).queue_length
    rng = np.random.default_rng(rng)
    if isinstance(model, qw.Durations):
        return rng.gamma(model.cv**-2, model.mean * model.cv**2, n)
    if model.variance == model.mean:
        return rng.poisson(model.mean, n)
    return rng.negative_binomial(
        model.mean**2 / (model.variance - model.mean), model.mean / model.variance, n
    )


def seen(chart):
    """All that a user can read of a chart's state."""
    return chart.statistic, chart.estimate, chart.skipped, chart.limit


class ChartContract:
    @pytest.fixture
    def values(self, make):
        return draw(make().baseline, 6_000, rng=11)

    def test_update_and_update_many_give_the_same_bits(self, make, values):
        one, many = make(), make()
        stepped = [(one.update(value), one.statistic) for value in values.tolist()]
        scan = many.update_many(values, trace=True)
        assert len(scan.alarms) > 0
        assert scan.alarms.tolist() == [position for position, (alarm, _) in enumerate(stepped) if alarm]
        assert scan.statistic.tolist() == [statistic for _, statistic in stepped]
        assert one.to_json() == many.to_json()

    def test_an_alarm_is_a_statistic_above_the_limit(self, make, values):
        chart = make()
        scan = chart.update_many(values, trace=True)
        np.testing.assert_array_equal(scan.alarms, np.flatnonzero(scan.statistic > chart.limit))

    def test_agrees_with_the_numpy_reference(self, make, values):
        alarms, statistic = reference_scan(make(), values[:1500].astype(float))
        scan = make().update_many(values[:1500], trace=True)
        np.testing.assert_array_equal(scan.alarms, alarms)
        np.testing.assert_allclose(scan.statistic, statistic, rtol=1e-8, atol=1e-9)

    def test_chunking_changes_nothing(self, make, values):
        whole = make()
        expected = whole.update_many(values).alarms.tolist()

        @given(st.lists(st.integers(0, len(values)), max_size=6).map(sorted))
        def check(cuts):
            chart, found = make(), []
            for start, part in zip([0, *cuts], np.split(values, cuts), strict=True):
                found += (start + chart.update_many(part).alarms).tolist()
            assert found == expected
            assert seen(chart) == seen(whole)

        check()

    def test_a_long_batch_gives_the_same_bits_on_every_simd_path(self, make, simd_path):
        values = draw(make().baseline, 70_001, rng=5)
        serial = make()
        expected = serial.update_many(values, trace=True).alarms
        for array in (values, values.astype(float)):
            chart = make()
            np.testing.assert_array_equal(chart.update_many(array).alarms, expected)
            assert chart.to_json() == serial.to_json()

    def test_takes_any_array_like(self, make, values):
        expected = make().update_many(values).alarms
        read_only = values.copy()
        read_only.flags.writeable = False
        forms = [
            values.tolist(),
            tuple(values),
            read_only,
            np.repeat(values, 2)[::2],
            values[::-1].copy()[::-1],
        ]
        forms += [pd.Series(values), pl.Series(values), values.astype(">f8"), values.astype(object)]
        if values.dtype.kind == "i" and values.max() < 2**15:
            forms += [values.astype(dtype) for dtype in ("i2", "u2", "i4", "u8", "f4")]
        for form in forms:
            np.testing.assert_array_equal(make().update_many(form).alarms, expected)
        assert make().update_many([]).alarms.size == 0

    @pytest.mark.parametrize("bad", [math.nan, math.inf, -1.0, 1e300])
    def test_an_invalid_value_is_named_and_changes_nothing(self, make, values, bad):
        chart = make()
        chart.update_many(values[:100])
        before = chart.to_json()
        spoiled = values[100:].astype(float)
        spoiled[4321] = bad
        with pytest.raises(ValueError, match=r"position 4321.*on_invalid"):
            chart.update_many(spoiled)
        with pytest.raises(ValueError, match="invalid observation"):
            chart.update(bad)
        assert chart.to_json() == before

    def test_skipping_counts_invalid_values_and_leaves_the_rest(self, make, values):
        clean, chart = make(), make(on_invalid="skip")
        expected = clean.update_many(values).alarms
        spoiled = np.insert(values.astype(float), [0, 0, 0], [math.nan, -3, math.inf])
        np.testing.assert_array_equal(chart.update_many(spoiled).alarms, expected + 3)
        assert chart.update(math.nan) is False
        assert (chart.skipped, chart.statistic) == (4, clean.statistic)

    @pytest.mark.parametrize(
        "duplicate",
        [
            lambda chart: pickle.loads(pickle.dumps(chart)),
            copy.deepcopy,
            copy.copy,
            lambda c: qw.from_json(c.to_json()),
        ],
        ids=["pickle", "deepcopy", "copy", "json"],
    )
    def test_a_copy_continues_identically(self, make, values, duplicate):
        first_alarm = make().update_many(values).alarms[0]
        for cut in (0, 1, first_alarm, first_alarm + 1, 3_333):
            chart = make()
            chart.update_many(values[:cut])
            twin = duplicate(chart)
            assert (type(twin), seen(twin), repr(twin)) == (type(chart), seen(chart), repr(chart))
            ours, theirs = (c.update_many(values[cut:], trace=True) for c in (chart, twin))
            np.testing.assert_array_equal(ours.alarms, theirs.alarms)
            np.testing.assert_array_equal(ours.statistic, theirs.statistic)

    def test_reset_gives_a_fresh_chart(self, make, values):
        chart = make()
        chart.update_many(values)
        chart.reset()
        assert chart.to_json() == make().to_json()

    def test_damaged_state_is_refused_or_harmless(self, make, values):
        chart = make()
        chart.update_many(values[:500])
        text = chart.to_json()

        def places(node, path):
            yield path
            if isinstance(node, dict | list):
                for key in list(node) if isinstance(node, dict) else range(min(len(node), 3)):
                    yield from places(node[key], (*path, key))

        for *parents, last in places(json.loads(text)["state"], ("state",)):
            for damage in (None, -1, 0.5, 1e308, 2**63, "x", [], {}):
                document = node = json.loads(text)
                for key in parents:
                    node = node[key]
                node[last] = damage
                try:
                    loaded = qw.from_json(json.dumps(document))
                    loaded.update_many(values[500:700])
                    for value in (1e15, 1e15, 1e15 - 1):
                        loaded.update(value)
                except ValueError:
                    continue
                assert not math.isnan(loaded.statistic)

    def test_false_alarms_come_at_the_stated_rate(self, make):
        queue = isinstance(make().baseline, qw.MG1)
        chart = make(arl0=100, **({"initial_length": 0} if queue else {}))
        runs = []
        for seed in range(1_500):
            chart.reset()
            alarms = chart.update_many(draw(chart.baseline, 25 * round(chart.arl0), rng=seed)).alarms
            runs.append(alarms[0] + 1)
        assert chart.arl0 >= 99
        slack = 4 * math.hypot(np.std(runs) / math.sqrt(len(runs)), chart.calibration.error)
        assert np.mean(runs) == pytest.approx(chart.arl0, abs=slack)

    def test_options_are_checked(self, make):
        for options in (
            {"arl0": 0},
            {"arl0": math.nan},
            {"arl0": math.inf},
            {"arl0": 1e30},
            {"on_invalid": "x"},
        ):
            with pytest.raises(ValueError, match=next(iter(options))):
                make(**options)
        with pytest.raises(TypeError, match="arl0"):
            make(arl0="370")
