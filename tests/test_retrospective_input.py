"""Bad input to `change_point`, `fit_mmpp`, `MMPP` and `LaggedCUSUM`: a sound answer or a clear refusal."""

import contextlib
import json
import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import queuewatch as qw
from queuewatch._change_point import LIKELIHOODS
from queuewatch._mmpp.result import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODEL = qw.MMPP((5, 1), (0.3, 0.2))
TIMES = MODEL.simulate(60, rng=1)
LENGTHS = [1, 0, 2, 3, 2, 1, 4, 7, 9, 8]

EXTREMES = [0, 1, 2, 0.5, 5e-324, 1e-300, 1e-100, 1e-50, 1e-9, 1e6, 1e15, 1e50, 1e100]
ODD = [*EXTREMES, -1, 1e308, 10**400, math.nan, math.inf, -math.inf, None, True, "1", b"1", 1j, [], [1], {}]
ODD += [(1, 2), (0, 0), (math.nan, 1), (1e50, 1e-50), [[1, 2]], np.ones((2, 2)), np.array(1.0), object()]
extreme = st.sampled_from(EXTREMES)


@contextlib.contextmanager
def answer_or_refusal(word=""):
    try:
        yield
    except (ValueError, TypeError) as error:
        message = str(error)
    else:
        return
    assert word in message


def require_sound_posterior(post):
    assert post.probabilities.sum() == pytest.approx(1)
    assert post.log_bayes_factor is None or 0 <= post.change_probability <= 1
    assert abs(post.correlation) <= 1
    assert post.support.start <= post.interval()[0] <= post.interval()[1] < post.support.stop
    for side in ("before", "after"):
        low, high = post.interval(of=side)
        assert 0 <= low <= high < math.inf
        assert (post.density([-1, 0, low, high, math.inf], of=side) >= 0).all()
    for loss in ("squared", "precautionary", "entropy"):
        with answer_or_refusal("no finite integral"):
            found = post.estimate(loss)
            assert all(0 <= value < math.inf for value in (found.tau, found.before, found.after, *found.risk))


def require_sound_fit(fit):
    assert math.inf > fit.rates[0] >= fit.rates[1] > 0
    assert all(0 <= rate < math.inf for rate in fit.switching_rates)
    assert (fit.segments.end >= fit.segments.start).all()
    if fit.method == "em":
        assert math.isfinite(fit.log_likelihood)
        assert ((fit.state_probabilities >= 0) & (fit.state_probabilities <= 1)).all()


@settings(max_examples=400)
@given(st.lists(st.tuples(extreme, st.integers(1, 20)), max_size=4), st.sampled_from(LIKELIHOODS), st.data())
def test_change_point_on_extreme_data(runs, likelihood, data):
    x = [value for value, repeats in runs for _ in range(repeats)]
    choices = {
        "departures": {"dispersion": extreme},
        "independent": {"prior": st.tuples(extreme, extreme)},
        "durations": {"cv": st.sampled_from([1e-3, 100])},
        "counts": {
            "dispersion": extreme,
            "exposures": st.lists(extreme, min_size=2, max_size=2).map(lambda pair: np.resize(pair, len(x))),
        },
    }[likelihood]
    options = data.draw(
        st.fixed_dictionaries({}, optional={**choices, "inflation": st.sampled_from([1e-6, 1e6])})
    )
    try:
        post = qw.change_point(x, likelihood, **options)
    except ValueError:
        return
    require_sound_posterior(post)


@settings(max_examples=300)
@given(st.lists(st.tuples(extreme, st.integers(1, 20)), max_size=5), st.sampled_from(METHODS))
def test_fit_mmpp_on_extreme_data(runs, method):
    with answer_or_refusal("times"):
        require_sound_fit(
            qw.fit_mmpp(np.cumsum([gap for gap, repeats in runs for _ in range(repeats)]), method)
        )


@pytest.mark.parametrize("value", ODD, ids=lambda value: type(value).__name__)
def test_every_argument_is_used_or_refused_by_name(value):
    posterior_options = {
        "departures": ["initial_length", "dispersion", "inflation", "validate"],
        "independent": ["prior", "allow_no_change"],
        "durations": ["cv"],
        "counts": ["exposures", "cv"],
    }
    for likelihood, names in posterior_options.items():
        for name in names:
            with answer_or_refusal("length" if name == "initial_length" else name):
                require_sound_posterior(qw.change_point(LENGTHS, likelihood, **{name: value}))
        with answer_or_refusal():
            require_sound_posterior(qw.change_point(value, likelihood))
    post = qw.change_point(LENGTHS)
    with answer_or_refusal("q"):
        assert math.isfinite(post.estimate("entropy", q=value).after)
    for unknown in ("tau", "after"):
        with answer_or_refusal("coverage"):
            assert math.isfinite(sum(post.interval(value, of=unknown)))
    with answer_or_refusal("levels"):
        assert np.all(post.density(value, of="after") >= 0)

    fit_options = {
        "em": ["start", "tolerance", "max_iterations", "accelerate", "lag"],
        "lagged_cusum": ["lag", "drift", "limit", "events_per_regime", "gap_difference"],
    }
    for method, names in fit_options.items():
        for name in names:
            with answer_or_refusal(name):
                require_sound_fit(qw.fit_mmpp(TIMES, method, **{name: value}))
        with answer_or_refusal("times"):
            require_sound_fit(qw.fit_mmpp(value, method))

    for name in ("rates", "switching_rates"):
        with answer_or_refusal(name):
            model = qw.MMPP(**{"rates": (5, 1), "switching_rates": (1, 1), name: value})
            assert np.isfinite(model.simulate(5, rng=1)).all()
            require_sound_fit(qw.fit_mmpp(TIMES, start=model))
    for name in ("n", "duration"):
        with answer_or_refusal(name):
            assert np.isfinite(MODEL.simulate(**{name: value}, rng=1)).all()
    design = {"lag": 2, "drift": 0.2, "limit": 1}
    for name in design:
        with answer_or_refusal(name):
            assert np.isfinite(qw.LaggedCUSUM(**{**design, name: value}).update_many(TIMES).times).all()
    with answer_or_refusal("time"):
        assert qw.LaggedCUSUM(**design).update(value) is False


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qw.change_point([3, 2, 0, 1]), "0 at position 2: the queue fell from 2.*independent"),
        (lambda: qw.change_point([1, 2.5, 3]), "2.5 at position 1: .*whole.*durations"),
        (lambda: qw.change_point([1, 2.5, 3], "counts"), "2.5 at position 1: counts must be whole"),
        (lambda: qw.change_point([1, math.nan], "durations"), "position 1: durations must be finite"),
        (lambda: qw.change_point([1, -1], "counts"), "position 1: counts cannot be negative"),
        (lambda: qw.change_point([0, 0, 0], "durations"), "all zero"),
        (lambda: qw.change_point([1, 2]), "at least 3 observations"),
        (lambda: qw.change_point(LENGTHS, prior=(1, 1)), "prior is for likelihood='independent'"),
        (lambda: qw.change_point(LENGTHS, "poisson"), "likelihood must be one of"),
        (lambda: qw.change_point(LENGTHS).estimate("entropy", q=0), "q must be a number other than 0"),
        (lambda: qw.fit_mmpp([]), "at least 2 different times"),
        (lambda: qw.fit_mmpp([4, 4, 4]), "at least 2 different times"),
        (lambda: qw.fit_mmpp([1, 3, 2]), "2 at position 2: .*Sort"),
        (lambda: qw.fit_mmpp(np.array(["2024-01-01", "NaT"], "M8[s]")), "position 1: times must be finite"),
        (lambda: MODEL.simulate(10**12), "at most"),
        (lambda: MODEL.simulate(5, duration=5), "either"),
        (lambda: qw.MMPP((1, 2), (1e30, 1e30)).simulate(5), "switches"),
    ],
)
def test_refusals_give_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "form", [tuple, pd.Series, pl.Series, np.float32, np.uint8, lambda x: np.repeat(x, 2)[::2]]
)
def test_any_array_like_works(form):
    times = np.cumsum(LENGTHS).tolist()
    assert qw.change_point(form(LENGTHS)).estimate() == qw.change_point(LENGTHS).estimate()
    assert qw.fit_mmpp(form(times)).rates == qw.fit_mmpp(times).rates


def places(document):
    for key, item in document.items() if isinstance(document, dict) else enumerate(document):
        yield document, key
        if isinstance(item, dict | list):
            yield from places(item)


def test_a_damaged_saved_detector_is_refused_or_works():
    detector = qw.LaggedCUSUM(lag=3, drift=0.2, limit=1)
    detector.update_many(TIMES)
    document, refused = json.loads(detector.to_json()), 0
    for holder, key in list(places(document["state"])):
        original = holder[key]
        for holder[key] in (None, -1, 0, 1, 2, 2**64 - 1, 1e-320, 1e300, math.nan, "1", [], {}):
            try:
                loaded = qw.from_json(json.dumps(document))
            except ValueError:
                refused += 1
                continue
            with answer_or_refusal("earlier than the time before it"):
                loaded.update_many(TIMES + TIMES[-1])
            assert all(0 <= rate < math.inf for rate in loaded.rates or ())
        holder[key] = original
    assert refused > 200
