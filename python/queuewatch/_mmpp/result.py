"""What a fit of an MMPP returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from .._checks import Floats, Integers, Pair
from .._models.mmpp import MMPP
from .._table import Tabular
from .._value import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

Method: TypeAlias = Literal["em", "lagged_cusum", "mean_cusum"]

METHODS: tuple[Method, ...] = ("em", "lagged_cusum", "mean_cusum")


class CusumSettings(NamedTuple):
    """The paper's k, Δ and (h1, h2). The mean CUSUM has no lag and no drift."""

    lag: int | None
    drift: float | None
    limit: Pair


class StandardErrors(NamedTuple):
    """From the observed information."""

    rates: Pair
    switching_rates: Pair


class PoissonComparison(NamedTuple):
    """The best Poisson process, against the fitted MMPP."""

    rate: float
    log_likelihood: float
    #: The Poisson process's BIC less the MMPP's. Above 0 it favours two states, and above 10 strongly.
    bic_difference: float

    @property
    def rejected(self) -> bool:
        """Whether two states explain the arrivals better, after the penalty for three more parameters."""
        return self.bic_difference > 0


@dataclass(frozen=True, eq=False, repr=False)
class Segments(Result, Tabular):
    """The stretches of one state each, from the first event to the last. State 0 has the higher rate."""

    start: NDArray[Any]
    end: NDArray[Any]
    state: Integers
    #: The events after the start, up to and including the end.
    events: Integers

    def __len__(self) -> int:
        return len(self.state)

    def _columns(self) -> dict[str, Any]:
        return dict(vars(self))

    def __repr__(self) -> str:
        return f"<Segments: {len(self):,} from {self.start[0]} to {self.end[-1]}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MMPPFit(Result, Tabular):
    """Two rates, and when each held. As a table, it lists its segments.

    If no second state shows, both rates are the mean rate, both switching rates are 0, and there is one
    segment. The fields from `log_likelihood` on are None unless the method is "em".
    """

    method: Method
    #: The arrival rate in each state, highest first.
    rates: Pair
    #: The rate at which each state ends.
    switching_rates: Pair
    segments: Segments
    #: How many times equalled the one before, and were spread over a tick of the clock.
    ties: int
    _times: NDArray[Any]
    #: The settings that a CUSUM method used.
    settings: CusumSettings | None = None
    log_likelihood: float | None = None
    #: The log-likelihood at the start and after each iteration.
    history: Floats | None = None
    converged: bool | None = None
    #: Also None if the likelihood has no strict peak, as for a Poisson process.
    standard_errors: StandardErrors | None = None
    #: The probability of the higher rate at each event.
    state_probabilities: Floats | None = None
    poisson: PoissonComparison | None = None

    @property
    def switch_times(self) -> NDArray[Any]:
        """The times at which the state changed."""
        return self.segments.start[1:]

    @property
    def iterations(self) -> int | None:
        """The iterations that EM took."""
        return None if self.history is None else len(self.history) - 1

    @property
    def model(self) -> MMPP | None:
        """The fitted process, to simulate from. None unless each state was seen to end."""
        return MMPP(self.rates, self.switching_rates) if min(self.switching_rates) > 0 else None

    def plot(self, ax: Axes | None = None, *, window: tuple[Any, Any] | None = None) -> Axes:
        """Draws the regimes over the observed arrival rate, between the two times of `window` if given.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
            window: The first and the last time to show; by default, all.
        """
        from .._plot.mmpp import regimes

        return regimes(self, ax, window)

    def _columns(self) -> dict[str, Any]:
        return self.segments._columns()

    def __repr__(self) -> str:
        rates = "rates ({:.4g}, {:.4g}), switching rates ({:.4g}, {:.4g})".format(
            *self.rates, *self.switching_rates
        )
        notes = ", not converged" if self.converged is False else ""
        if self.poisson is not None and not self.poisson.rejected:
            notes += ", no better than Poisson"
        return f"<MMPPFit by {self.method}: {rates}, {len(self.switch_times):,} switches{notes}>"
