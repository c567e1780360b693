"""The posterior of a change, against the same formula in vectorised SciPy."""

from collections.abc import Iterator

import numpy as np
from growth import growth
from harness import Row, race
from numpy.typing import NDArray
from scipy.special import betaln

import queuewatch as qw

SIZE = 1_000_000


def scipy_posterior(terms: NDArray[np.int64], a: float, b: float) -> NDArray[np.float64]:
    """The probability of each split of geometric terms, under a Beta(a, b) prior on either side."""
    sums, splits = np.cumsum(terms), np.arange(1, len(terms))
    logs = betaln(sums[:-1] + a, splits + b) + betaln(sums[-1] - sums[:-1] + a, len(terms) - splits + b)
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(1)
    x = rng.geometric(np.repeat([0.4, 0.39], SIZE // 2)) - 1

    def independent() -> NDArray[np.float64]:
        return qw.change_point(x, "independent", prior=(0.5, 0.5)).probabilities[1:-1]

    np.testing.assert_allclose(independent(), scipy_posterior(x, 0.5, 1), rtol=1e-6, atol=1e-200)
    ours, theirs = race(independent, lambda: scipy_posterior(x, 0.5, 1))
    yield Row("change_point, independent, 1e6 lengths", "scipy.special.betaln", ours, theirs)

    lengths = qw.simulate(0.6, SIZE, change_at=SIZE // 2, after=0.62, rng=1).queue_length

    def arrivals() -> NDArray[np.int64]:
        return np.asarray(lengths[1:] - np.maximum(lengths[:-1] - 1, 0))

    # The default prior, which the peer is given for nothing.
    terms = arrivals()
    ends = [terms[part] for power in range(3, 20) for part in (slice(2**power), slice(-(2**power), None))]
    means = [float(stretch.mean()) for stretch in (terms, *ends) if stretch.any()]
    a, b = 1 + min(means), 2 + 1 / max(means)
    found = qw.change_point(lengths).probabilities[2:-1]
    np.testing.assert_allclose(found, scipy_posterior(terms, a, b), rtol=1e-6, atol=1e-200)
    ours, theirs = race(
        lambda: qw.change_point(lengths).probabilities, lambda: scipy_posterior(arrivals(), a, b)
    )
    yield Row("change_point, departures, 1e6 lengths", "scipy.special.betaln", ours, theirs)

    yield growth(
        "change_point", "qw.change_point(x, 'independent').probabilities", rng.geometric(0.4, 10 * SIZE) - 1
    )
