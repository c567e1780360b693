"""EM for an MMPP in continuous time, against hmmlearn's EM for counts in bins."""

from collections.abc import Iterator

import numpy as np
from growth import growth
from harness import Row, race
from hmmlearn.hmm import PoissonHMM

import queuewatch as qw

MODEL = qw.MMPP(rates=(5, 1), switching_rates=(0.3, 0.2))
SIZE, ITERATIONS = 200_000, 30


def rows() -> Iterator[Row]:
    # As many bins as events, and the same start for both.
    times = MODEL.simulate(SIZE, rng=1)
    counts, edges = np.histogram(times, SIZE)
    width, start = edges[1] - edges[0], qw.MMPP(rates=(4, 2), switching_rates=(0.1, 0.1))

    def ours() -> qw.MMPPFit:
        return qw.fit_mmpp(times, start=start, accelerate=False, tolerance=0, max_iterations=ITERATIONS)

    def theirs() -> PoissonHMM:
        peer = PoissonHMM(2, n_iter=ITERATIONS, tol=-np.inf, init_params="", implementation="scaling")
        leave = start.switching_rates[0] * width
        peer.startprob_, peer.transmat_ = np.full(2, 0.5), np.array([[1 - leave, leave], [leave, 1 - leave]])
        peer.lambdas_ = np.array(start.rates)[:, None] * width
        return peer.fit(counts[:, None])

    # Bins blur the switches, so the two agree only roughly.
    fit, peer = ours(), theirs()
    assert fit.iterations == peer.monitor_.iter == ITERATIONS
    np.testing.assert_allclose(fit.rates, peer.lambdas_[:, 0] / width, rtol=0.1)
    # Our time also holds the standard errors and the segments, which cost about ten iterations.
    our_time, their_time = race(ours, theirs, rounds=3)
    work, name = "fit_mmpp, one EM iteration, per event", "hmmlearn PoissonHMM with scaling, per bin"
    yield Row(work, name, our_time, their_time, items=SIZE * ITERATIONS)

    call = f"qw.fit_mmpp(x, start=qw.{start!r}, accelerate=False, max_iterations=5)"
    yield growth("fit_mmpp, five iterations", call, MODEL.simulate(10_000_000, rng=2))
