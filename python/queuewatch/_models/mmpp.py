"""The two-state Markov-modulated Poisson process."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .. import _checks
from .._checks import Floats, Pair, Seed, pair
from .._core import mmpp as _native
from .._value import Value

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class MMPP(Value):
    """Poisson arrivals at `rates[i]` in state `i`, which ends at the rate `switching_rates[i]`.

    Args:
        rates: The arrival rate in each of the two states. One may be zero, which gives an on-off source.
        switching_rates: One over the mean stay in each state.

    >>> bursty = MMPP(rates=(5, 1), switching_rates=(0.3, 0.2))
    >>> round(bursty.mean_rate, 6), bursty.time_shares
    (2.6, (0.4, 0.6))
    >>> len(bursty.simulate(1000, rng=1))
    1000
    """

    rates: Pair
    switching_rates: Pair
    _process: _native.Process

    def __init__(self, rates: ArrayLike, switching_rates: ArrayLike) -> None:
        self._set(rates=pair("rates", rates), switching_rates=pair("switching_rates", switching_rates))
        self._set(_process=_native.Process(self.rates, self.switching_rates))

    @property
    def mean_rate(self) -> float:
        """The long-run arrivals per unit of time."""
        return self._process.mean_rate()

    @property
    def time_shares(self) -> Pair:
        """The long-run share of the time in each state."""
        return self._process.time_shares()

    def simulate(self, n: int | None = None, *, duration: float | None = None, rng: Seed = None) -> Floats:
        """The times of the first `n` arrivals, or of all up to `duration`.

        The process starts at time 0, in a state drawn from `time_shares`.

        Args:
            n: The number of arrivals.
            duration: In place of `n`, the time to simulate.
            rng: A seed, or anything else that `numpy.random.default_rng` takes.
        """
        if (n is None) == (duration is None):
            raise ValueError("give either n, the number of arrivals, or duration")
        if duration is None:
            return self._process.first_arrivals(_checks.whole("n", n), _checks.seed(rng))
        return self._process.arrivals_within(_checks.number("duration", duration), _checks.seed(rng))

    def _gaps(self, n: int, seed: int) -> Floats:
        """The gap before each of the first `n` arrivals."""
        return self._process.gaps(n, seed)

    def _settings(self) -> dict[str, Any]:
        return {"rates": self.rates, "switching_rates": self.switching_rates}
