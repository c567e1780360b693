import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import queuewatch as qw
from queuewatch import _core
from queuewatch._validation import change_point as validation
from queuewatch.reference import change_point as reference

SERIES = np.array(validation.SERIES)


def triple(found):
    return found.tau, found.before, found.after


def quadrature(log_likelihood, priors, upper, size=12):
    """`integral(f, g, h)`: the posterior mean of f(tau) g(before) h(after), by numerical integration."""

    def side(part, prior, function, limit=upper):
        def integrand(level):
            return function(level) * prior(level) * math.exp(log_likelihood(part, level))

        return integrate.quad(integrand, 0, limit, epsabs=0, epsrel=1e-10, limit=200)[0]

    def one(_):
        return 1.0

    def total(f=one, g=one, h=one, limit=upper):
        return sum(
            f(tau) * side(slice(tau), priors[0], g) * side(slice(tau, None), priors[1], h, limit)
            for tau in range(1, size)
        )

    whole = total()
    bayes_factor = whole / (size - 1) / side(slice(None), priors[0], one) / side(slice(0), priors[1], one)
    return lambda **functions: total(**functions) / whole, bayes_factor


def geometric(part, level):
    return SERIES[part].sum() * math.log(level) + len(SERIES[part]) * math.log1p(-level)


def poisson(part, level):
    return SERIES[part].sum() * math.log(level) - len(SERIES[part]) * level


def negative_binomial(part, level):
    total = SERIES[part].sum()
    return total * math.log(level) - (total + 2 * len(SERIES[part])) * math.log1p(level / 2)


def gamma(part, level):
    return -4 * (SERIES[part].sum() / level + len(SERIES[part]) * math.log(level))


# The means of the first eight values and of the last eight place the default priors.
LOW, HIGH = SERIES[:8].mean(), SERIES[-8:].mean()
MODELS = {
    "independent": ({"prior": (0.25, 0.5)}, geometric, [lambda r: r**-0.25, lambda r: r**-0.5], 1),
    "counts": ({}, poisson, [lambda m: math.exp(-m / HIGH)] * 2, np.inf),
    "counts, overdispersed": (
        {"dispersion": 0.5},
        negative_binomial,
        [lambda m: m ** (LOW / 2) * (1 + m / 2) ** -(3 + LOW / 2 + 2 / HIGH)] * 2,
        np.inf,
    ),
    "durations": ({"cv": 0.5}, gamma, [lambda m: m**-3 * math.exp(-LOW / m)] * 2, np.inf),
}


@pytest.mark.parametrize("loss", validation.INTEGRATED)
def test_check_values(loss):
    found = qw.change_point(SERIES, "independent", prior=(0.5, 0.5)).estimate(loss=loss)
    assert triple(found) == pytest.approx(validation.INTEGRATED[loss], abs=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_numerical_integration(name):
    options, *model = MODELS[name]
    post = qw.change_point(SERIES, name.split(",")[0], **options)
    mean, bayes_factor = quadrature(*model)
    assert post.log_bayes_factor == pytest.approx(math.log(bayes_factor), abs=1e-7)
    assert post.probabilities[5] == pytest.approx(mean(f=lambda tau: tau == 5), rel=1e-7)
    losses = {
        ("squared", None): (1, lambda e, x: (e - x) ** 2),
        ("precautionary", None): (2, lambda e, x: (e - x) ** 2 / e),
        ("entropy", 0.5): (-0.5, lambda e, x: (e / x) ** 0.5 - 0.5 * math.log(e / x) - 1),
    }
    for (loss, q), (power, cost) in losses.items():
        found = post.estimate(loss, q=q)
        for slot, value, risk in zip("fgh", triple(found), found.risk, strict=True):
            assert value == pytest.approx(mean(**{slot: lambda x, p=power: x**p}) ** (1 / power), rel=1e-7)
            assert risk == pytest.approx(mean(**{slot: lambda x, c=cost, e=value: c(e, x)}), rel=1e-6)
    low, high = post.interval(0.9, of="after")
    assert (mean(limit=low), mean(limit=high)) == pytest.approx((0.05, 0.95), abs=1e-7)
    for side in ("before", "after"):
        area, _ = integrate.quad(lambda x, of=side: post.density(x, of=of), *post.interval(0.8, of=side))
        assert area == pytest.approx(0.8, abs=1e-7)


def test_entropy_loss_holds_the_other_two():
    post = qw.change_point(SERIES, "counts")
    for q, loss in ((-1, "squared"), (-2, "precautionary")):
        assert triple(post.estimate("entropy", q=q)) == pytest.approx(triple(post.estimate(loss)), rel=1e-12)


@given(
    st.lists(st.integers(0, 60), min_size=3, max_size=300),
    st.sampled_from([None, 0.0, 0.3, 4.0]),
    st.floats(0.5, 20),
)
def test_agrees_with_the_reference(values, dispersion, inflation):
    lengths = [values[0]]
    for arrivals in values[1:]:
        lengths.append(max(lengths[-1] - 1, 0) + arrivals % 3)
    shared = {"inflation": inflation, "validate": True}
    qw.change_point(lengths, dispersion=dispersion, **shared)
    qw.change_point(lengths, dispersion=dispersion, initial_length=1, **shared)
    qw.change_point(values, "counts", dispersion=dispersion, **shared)
    qw.change_point(values, "counts", dispersion=dispersion, exposures=np.sqrt(values[::-1]) + 0.1, **shared)
    qw.change_point([*values, 0.5], "durations", cv=dispersion or None, **shared)
    post = qw.change_point(values, "independent", prior=(0.9, 0.2), inflation=inflation + 1, validate=True)
    expected = reference.independent(values, (0.9, 0.2), inflation=inflation + 1).moments(3) ** (1 / 3)
    assert triple(post.estimate("entropy", q=-3)) == pytest.approx(expected, rel=1e-9)


def test_validation_fails_on_a_wrong_result(monkeypatch):
    assert all(check.deviation <= check.tolerance for check in validation.checks())
    true = reference.counts
    monkeypatch.setattr(reference, "counts", lambda x, **options: true(np.add(x, 1e-4), **options))
    with pytest.raises(qw.ValidationError, match=r"probabilities\[1\] is"):
        qw.change_point(SERIES, "counts", validate=True)


def test_every_simd_path_gives_the_same_bits(simd_path):
    x = np.random.default_rng(0).geometric(0.3, 3001)
    found = [qw.change_point(x, likelihood).probabilities for likelihood in ("independent", "durations")]
    _core.select_simd_path("scalar")
    for likelihood, probabilities in zip(("independent", "durations"), found, strict=True):
        np.testing.assert_array_equal(probabilities, qw.change_point(x, likelihood).probabilities)


@pytest.mark.filterwarnings("ignore:the lengths are correlated")
def test_intervals_hold_the_truth_on_consecutive_departures():
    held = np.zeros(3)
    for seed in range(500):
        lengths = qw.simulate(0.6, 1000, change_at=500, after=0.85, rng=seed).queue_length
        post, paper = qw.change_point(lengths), qw.change_point(lengths, "independent")
        intervals = post.interval(0.95), post.interval(0.95, of="after"), paper.interval(0.95)
        held += [low <= truth <= high for (low, high), truth in zip(intervals, (500, 0.85, 500), strict=True)]
    assert held[0] >= 0.92 * 500
    assert held[1] >= 0.92 * 500
    assert held[2] < 0.3 * 500


SPREADS = {
    "overdispersed counts": (
        "counts",
        lambda rng, mean: rng.negative_binomial(1.25, 1.25 / (1.25 + 60 * mean)),
    ),
    "bursty durations": ("durations", lambda rng, mean: rng.gamma(0.25, 4 * mean)),
    "regular durations": ("durations", lambda rng, mean: rng.gamma(20, (9 + mean) / 200)),
    "durations with ties": (
        "durations",
        lambda rng, mean: np.diff(np.floor(rng.exponential(mean / 3).cumsum())),
    ),
}


@pytest.mark.parametrize("name", SPREADS)
def test_an_unusual_spread_is_learned(name):
    likelihood, draw = SPREADS[name]
    rng, held, fooled = np.random.default_rng(1), 0, 0
    for _ in range(300):
        low, high = qw.change_point(draw(rng, np.repeat([1, 2], 300)), likelihood).interval(0.95)
        held += low <= 300 <= high
        fooled += qw.change_point(draw(rng, np.ones(600)), likelihood).change_probability > 0.95
    assert held >= 0.92 * 300
    assert fooled <= 0.02 * 300


def test_the_spread_is_standard_until_the_data_contradict_it():
    rng = np.random.default_rng(2)
    assert qw.change_point(rng.poisson(4, 5000), "counts").dispersion == 0
    assert qw.change_point(rng.exponential(4, 5000), "durations").cv == 1
    assert qw.change_point(rng.gamma(4, 1, 5000), "durations").cv == pytest.approx(0.5, rel=0.05)
    steady = qw.MG1(0.7, qw.Erlang(order=5, scale=0.2))
    assert qw.change_point(qw.simulate(steady, 20_000, rng=1).queue_length).dispersion == pytest.approx(
        0.2, abs=0.06
    )


def test_overload_is_a_level_like_any_other():
    post = qw.change_point(qw.simulate(0.5, 4000, change_at=3000, after=1.5, rng=3).queue_length)
    assert triple(post.estimate()) == pytest.approx((3000, 0.5, 1.5), rel=0.1)
    assert post.change_probability == 1


def test_tau_counts_the_observations_before_the_change():
    lengths = [0] * 40 + list(range(9, 200, 9))
    assert qw.change_point(lengths).mode == qw.change_point(lengths, initial_length=0).mode == 40
    assert qw.change_point([1] * 7 + [90] * 5, "counts").interval() == (7, 7)


@pytest.mark.parametrize("unit", [1e-40, 1e-3, 3600, 1e40])
def test_the_unit_of_time_does_not_matter(unit):
    gaps = np.random.default_rng(4).exponential(np.repeat([1, 2], 50))
    pairs = [
        (qw.change_point(gaps, "durations"), qw.change_point(gaps * unit, "durations"), unit),
        (
            qw.change_point(SERIES, "counts"),
            qw.change_point(SERIES, "counts", exposures=[unit] * 12),
            1 / unit,
        ),
    ]
    for plain, scaled, factor in pairs:
        np.testing.assert_allclose(scaled.probabilities, plain.probabilities, rtol=1e-9)
        assert scaled.log_bayes_factor == pytest.approx(plain.log_bayes_factor, abs=1e-9)
        assert scaled.estimate().after / factor == pytest.approx(plain.estimate().after, rel=1e-9)


@pytest.mark.parametrize("order", [1, -1])
def test_the_prior_does_not_shrink_a_huge_change(order):
    gaps = np.repeat([1e9, 1e-9], [200, 50])[::order]
    found = qw.change_point(gaps, "durations", cv=1).estimate()
    assert (found.before, found.after)[::order] == pytest.approx((1e9, 1e-9), rel=0.02, abs=0)
    found = qw.change_point(np.repeat([2, 10**9], [2000, 50])[::order], "counts").estimate()
    assert (found.before, found.after)[::order] == pytest.approx((2, 1e9), rel=0.02)


def test_coal_disasters(real_data):
    dates = np.loadtxt(real_data("coal_disasters.csv"), skiprows=1)
    post = qw.change_point(np.diff(dates), "durations")
    assert (post.mode, round(dates[post.mode])) == (124, 1890)
    assert (round(1 / post.estimate().before, 1), round(1 / post.estimate().after, 1)) == (3.2, 0.9)
    assert post.log_bayes_factor > 20


def test_ten_million_observations_keep_their_precision():
    size = 10**7
    x = np.tile(np.random.default_rng(5).geometric(0.4, 1000) - 1, size // 1000)
    x[size // 2 :: 50] += 1
    post = qw.change_point(x, "independent")
    assert post.probabilities.sum() == pytest.approx(1, abs=1e-12)

    def weight(tau):
        left, right = int(x[:tau].sum()), int(x[tau:].sum())
        return mpmath.beta(left + 1, tau + 1) * mpmath.beta(right + 1, size - tau + 1)

    with mpmath.workdps(40):
        ratio = float(weight(post.mode + 40_000) / weight(post.mode))
    assert post.probabilities[post.mode + 40_000] / post.probabilities[post.mode] == pytest.approx(
        ratio, rel=1e-10
    )


def test_huge_counts_keep_their_precision():
    x = np.random.default_rng(6).poisson(np.repeat([1e14, 1e14 + 1e7], 100))
    post = qw.change_point(x, "counts")
    assert abs(post.mode - 100) < 15
    assert post.estimate().risk.after == pytest.approx(1e14 / 100, rel=0.2)


def test_a_thinned_mixture_keeps_its_quantiles():
    x = np.random.default_rng(7).poisson(3, 30_000)
    post = qw.change_point(x, "counts", dispersion=0)
    high = max(
        x[part].mean() for power in range(3, 15) for part in (slice(2**power), slice(-(2**power), None))
    )
    given_tau = stats.gamma(1 + x.cumsum()[:-1], scale=1 / (1 / high + np.arange(1, len(x))))
    tails = [post.probabilities[1:-1] @ given_tau.cdf(end) for end in post.interval(0.95, of="before")]
    assert tails == pytest.approx([0.025, 0.975], abs=1 / 4096)


def test_the_interval_of_tau_leaves_out_no_more_than_its_tails():
    post = qw.change_point(np.random.default_rng(8).poisson(np.repeat([3, 4], 100)), "counts")
    (low, high), mass = post.interval(0.9), post.probabilities
    assert mass[:low].sum() <= 0.05 < mass[: low + 1].sum()
    assert mass[high + 1 :].sum() <= 0.05 < mass[high:].sum()


def test_splits_without_an_integral_are_dropped_with_a_warning():
    x = [0, 0, 2, 1, 9, 7, 1, 0]
    with pytest.warns(UserWarning, match="4 of the 7 splits were dropped.*no finite integral"):
        post = qw.change_point(x, "independent", prior=(1.5, 2), validate=True)
    assert post.support == range(3, 6)
    assert post.log_bayes_factor is post.change_probability is None
    with pytest.raises(ValueError, match="no split has a finite integral"):
        qw.change_point([0, 0, 1, 0], "independent", prior=(1.5, 2))


def test_an_entropy_loss_without_an_integral_says_so():
    post = qw.change_point([0, 1, 4, 9, 7, 8], "independent", prior=(0.5, 0.5))
    with pytest.warns(UserWarning, match="no finite integral for 'before' at 1 of the splits"):
        found = post.estimate("entropy")
    assert triple(found) == pytest.approx(1 / validation.reference_for(post).moments(-1))
    with pytest.raises(ValueError, match="no finite integral"):
        qw.change_point([0, 0, 0], "independent").estimate("entropy", q=3)


def test_no_change_is_offered_only_under_a_proper_prior():
    post = qw.change_point([2, 1, 3, 2], "independent", prior=(0.5, 0.5), allow_no_change=True, validate=True)
    assert post.support == range(1, 5)
    assert post.probabilities[4] > 0
    with pytest.raises(ValueError, match="c1 below 1"):
        qw.change_point(SERIES, "independent", prior=(0.5, 1), allow_no_change=True)


def test_independent_warns_of_correlated_lengths():
    lengths = qw.simulate(0.7, 30_000, rng=9).queue_length
    with pytest.warns(UserWarning, match="correlated.*'departures'"):
        qw.change_point(lengths[:500], "independent")
    assert abs(qw.change_point(lengths[::150], "independent").correlation) < 0.2


def test_the_result_is_an_immutable_value():
    x = SERIES.copy()
    post = qw.change_point(x, "counts")
    x[:] = 0
    copy = pickle.loads(pickle.dumps(post))
    assert copy.estimate() == post.estimate() == pickle.loads(pickle.dumps(post.estimate()))
    assert "tau 6 (95%: 6 to 6)" in repr(copy)
    assert not copy.probabilities.flags.writeable
    assert post.to_polars()["tau"].to_list() == list(range(1, 12))
    with pytest.raises(AttributeError):
        post.mode = 3


@pytest.mark.parametrize("size", [2, 12, 100_000])
def test_plots(size):
    from matplotlib.figure import Figure

    post = qw.change_point(np.resize(SERIES, size), "counts")
    first, second, third = Figure().subplots(3)
    assert post.plot(first).lines[0].get_ydata().max() == post.probabilities.max()
    assert len(first.lines[0].get_ydata()) < 5000
    dates = np.datetime64("2024-05-01T00:00") + np.arange(size)
    assert post.plot(second, times=dates).lines[0].get_xdata()[0] == dates[1]
    assert len(post.plot(third, of="levels").lines) == 2
    with pytest.raises(ValueError, match="times must hold"):
        post.plot(first, times=[1.0])
