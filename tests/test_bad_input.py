"""Every public constructor and function, with one or two of its arguments spoiled."""

import inspect
import json
import math
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import queuewatch as qw

BAD = [
    *(math.nan, math.inf, -math.inf, 0, -1, 0.5, 1e-300, 1e300, 10**400, 2**63, True, 1j),
    *(None, "", "text", b"1", object(), [], {}, [math.nan], [-1, 2], [[1, 2], [3]], ["a"], range(10**12)),
    *(np.zeros((2, 2)), np.zeros(0), np.ones(3, "M8[s]"), np.broadcast_to(1.0, 10**12)),
    *(qw.Counts(3), qw.Durations(1), qw.MM1(50, 1), qw.Exponential(1)),
]
LENGTHS = qw.simulate(0.7, 300, rng=1).queue_length
TIMES = qw.MMPP((5, 1), (0.3, 0.2)).simulate(600, rng=1)
CHART = {"baseline": 0.7, "limit": 3}

#: Sound arguments for each public callable. Its other arguments are spoiled too.
SOUND = {
    "AutoregressiveSPRT": {"mean0": 1, "mean1": 2, "phi": 0.5, "sigma": 1},
    "BlockSum": {**CHART, "size": 5},
    "CUSUM": {"baseline": 0.7, "shifted": 0.9},
    "CompleteSampling": CHART,
    "Counts": {"mean": 3},
    "Deterministic": {"value": 1},
    "Durations": {"mean": 1},
    "Empirical": {"values": [1, 2]},
    "Erlang": {"order": 2, "scale": 1},
    "Exponential": {"mean": 1},
    "Fleet": {"charts": [qw.WLRT(0.7)]},
    "GLR": CHART,
    "Gamma": {"shape": 2, "scale": 1},
    "LaggedCUSUM": {"lag": 3, "drift": 0.5, "limit": 2},
    "MG1": {"arrival_rate": 0.5, "service": qw.Exponential(1)},
    "MM1": {"arrival_rate": 1, "service_rate": 2},
    "MMPP": {"rates": (5, 1), "switching_rates": (0.3, 0.2)},
    "Mixture": {"components": [(1, qw.Exponential(1))]},
    "Monitor": {"baseline": 100, "arl0": 1000},
    "ProfileMonitor": {"baseline": 0.7, "level": 7},
    "Runs": {**CHART, "length": 5},
    "SPRT": {"baseline": 0.5, "shifted": 0.7},
    "WLRT": {"baseline": 0.7, "smoothing": 0.05},
    "change_point": {"x": LENGTHS},
    "compare": {"charts": [qw.WLRT(0.7)], "shifts": [0.9]},
    "elsner": {"matrix": [[1, 2], [3, 4]]},
    "fit_mmpp": {"times": TIMES},
    "from_json": {"text": qw.MM1(1, 2).to_json()},
    "monitor": {"data": {"arrival": TIMES}},
    "profile_curves": {"baseline": 0.7, "level": 7, "horizon": 10},
    "quasi_stationary": {"baseline": 0.7, "level": 7},
    "run_length": {"chart": qw.CUSUM(0.7, 0.9)},
    "simulate": {"model": 0.7, "n": 100, "change_at": 50, "after": 0.9},
    "steady_state_level": {"baseline": 0.7, "epsilon": 0.01},
    "validate": {"chart": qw.WLRT(0.7), "data": LENGTHS},
}


def refused_or_sound(call):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            result = call()
    except (ValueError, TypeError, OSError, qw.ConvergenceError) as error:
        message = str(error)
    else:
        assert not re.search(r"\bnan\b", repr(result), re.I)
        return
    assert len(message) > 15


def test_every_function_and_every_savable_class_is_covered():
    def takes_input(item):
        return inspect.isfunction(item) or hasattr(item, "to_json")

    bases, results = {"Chart", "Model", "ServiceLaw"}, {"Episode", "Report", "Reports"}
    assert {name for name in qw.__all__ if takes_input(getattr(qw, name))} - bases - results == set(SOUND)


@pytest.mark.parametrize("name", SOUND)
def test_a_spoiled_argument_gives_a_sound_result_or_a_clear_error(name):
    function = getattr(qw, name)
    function(**SOUND[name])
    signature = inspect.signature(function.__init__ if inspect.isclass(function) else function)
    arguments = [
        p.name for p in signature.parameters.values() if p.name != "self" and p.kind != p.VAR_KEYWORD
    ]
    for argument in arguments:
        for bad in BAD:
            refused_or_sound(lambda: function(**{**SOUND[name], argument: bad}))  # noqa: B023

    @settings(max_examples=25)
    @given(st.dictionaries(st.sampled_from(arguments), st.sampled_from(BAD), min_size=1, max_size=2))
    def check(spoiled):
        refused_or_sound(lambda: function(**{**SOUND[name], **spoiled}))

    check()


@pytest.mark.parametrize("name", [name for name in SOUND if name[0].isupper()])
def test_damaged_saved_text_gives_a_sound_object_or_a_clear_error(name):
    text = getattr(qw, name)(**SOUND[name]).to_json()

    @settings(max_examples=80)
    @given(st.data())
    def check(data):
        document = node = json.loads(text)
        while True:
            key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
            if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 5))):
                break
            node = node[key]
        node[key] = data.draw(
            st.sampled_from([None, -1, 0, 1e308, 10**30, math.nan, "x", [], {}, [[]], True])
        )
        refused_or_sound(lambda: qw.from_json(json.dumps(document)))

    check()
    with pytest.raises(ValueError, match="not valid JSON"):
        qw.from_json(text[:-5])
    with pytest.raises(ValueError, match="format version 99, newer"):
        qw.from_json(json.dumps({**json.loads(text), "version": 99}))


@pytest.mark.parametrize("bad", BAD, ids=lambda bad: type(bad).__name__)
def test_spoiled_observations_give_a_sound_result_or_a_clear_error(bad):
    chart, fleet = qw.WLRT(qw.Durations(1), limit=1), qw.Fleet([qw.WLRT(0.7)] * 2)
    solved = qw.run_length(qw.CUSUM(0.7, 0.9))
    for method in (
        chart.update,
        chart.update_many,
        fleet.update,
        fleet.update_many,
        solved.cdf,
        solved.quantile,
    ):
        refused_or_sound(lambda: method(bad))  # noqa: B023
    refused_or_sound(lambda: fleet.update_events(bad, bad))
    assert math.isfinite(chart.statistic)
