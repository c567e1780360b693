"""The profile monitor."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .. import _checks, _validation
from .._charts.base import DEFAULT_ARL0, Calibration, Chart, OnInvalid
from .._checks import Integers
from .._core import quasi as _native
from .._models import MG1, Baseline, as_queue
from .distribution import chosen_level
from .tables import Excursions, Performance

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class ProfileMonitor(Chart):
    """Sleeps while the queue is at or below a level, and follows each excursion above it.

    An excursion that comes back to the level is a "chance_return". Any other end raises an alarm. `statistic`
    is the larger share that an excursion has used of its two allowances, the height of the curve over the
    level and the steps before the horizon. So `limit` is always 1.

    Args:
        baseline: The healthy queue: a model, or the utilization of an M/M/1 queue.
        level: The queue length at or below which the monitor sleeps.
        epsilon: In place of `level`: takes the smallest level whose eigenvalue is at least `1 - epsilon`.
        coverage: The share of healthy excursions that the profile curve covers; 0.95 by default with a level.
        horizon: To reach this step without crossing the curve is a "long_excursion". With a level, the
            default is that of `profile_curves`.
        j1: To cross the curve up to this step is a "rapid_increase".
        j2: To cross it later, up to this step, is an "overload", and after that a "slow_trend".
        arl0: The mean departures per false alarm; 370 by default without a level. Each of the level, the
            coverage and the horizon that you leave open becomes, in that order, the least that reaches it.
        initial_length: The queue length before the first observation. Without it, that one only sets the
            starting point.
        on_invalid: "raise" refuses an invalid observation and changes nothing; "skip" counts it and goes on.

    >>> from queuewatch import Erlang
    >>> monitor = ProfileMonitor(MG1(0.25, Erlang(order=5, scale=0.6)), level=7, horizon=30)
    >>> monitor.excursions([6, 8, 7, 9, 12]).outcome.tolist()
    ['chance_return', 'rapid_increase']

    Chandramouli (1988), On the use of quasi-stationary distributions in monitoring a single server queue,
    M.S. thesis, University of Arizona, chapter 4.
    """

    _baseline: MG1

    def __init__(
        self,
        baseline: Baseline,
        level: int | None = None,
        *,
        epsilon: float | None = None,
        coverage: float | None = None,
        horizon: int | None = None,
        j1: int | None = None,
        j2: int | None = None,
        arl0: float | None = None,
        initial_length: int | None = None,
        on_invalid: OnInvalid = "raise",
    ) -> None:
        queue = as_queue("baseline", baseline)
        if level is not None or epsilon is not None:
            level = chosen_level(queue, level, epsilon)
        elif arl0 is None:
            arl0 = DEFAULT_ARL0
        given = (
            level,
            None if coverage is None else _checks.number("coverage", coverage),
            _checks.optional_whole("horizon", horizon, 1),
            _checks.optional_whole("j1", j1),
            _checks.optional_whole("j2", j2),
        )
        self._monitor = _native.Monitor(
            queue._model,
            given,
            None if arl0 is None else _checks.number("arl0", arl0),
            _checks.optional_whole("initial_length", initial_length) or 0,
        )
        self._start(
            self._monitor.rule(queue._model),
            queue,
            dict(zip(("level", "coverage", "horizon", "j1", "j2"), self._monitor.settings(), strict=True)),
            arl0=None,
            limit=1.0,
            initial_length=initial_length,
            on_invalid=on_invalid,
        )
        if arl0 is not None:
            attained = self._monitor.mean_run_length(queue._model, self._initial_length or 0)
            self._calibration = Calibration(attained, 1e-12 * attained, "exact")

    @property
    def level(self) -> int:
        """The longest queue at which the monitor sleeps."""
        return int(self._design["level"])

    @property
    def coverage(self) -> float:
        """The share of the excursions at each step that the curve covers."""
        return float(self._design["coverage"])

    @property
    def horizon(self) -> int:
        """The step at which any excursion raises an alarm."""
        return int(self._design["horizon"])

    @property
    def j1(self) -> int:
        """The last step of a rapid increase. By default, half the time above the level has passed by then."""
        return int(self._design["j1"])

    @property
    def j2(self) -> int:
        """The last step of an overload. By default, 90% of the time above the level has passed by then."""
        return int(self._design["j2"])

    @property
    def curve(self) -> Integers:
        """The longest queue that does not cross, at the steps 1 to `horizon`."""
        return _checks.frozen(self._monitor.curve())

    @property
    def step(self) -> int:
        """The step of the excursion that the last observation was, or 0 if it was not above the level."""
        return _native.place(self)[0]

    @property
    def outcome(self) -> str | None:
        """How the last observation ended an excursion, or None if it ended none."""
        return _native.place(self)[1]

    def excursions(self, lengths: ArrayLike, *, repeats: bool = False) -> Excursions:
        """Each excursion that a fresh monitor finds in `lengths`, with its outcome. This one is untouched.

        Args:
            lengths: The queue length after each departure.
            repeats: Starts a new excursion after each alarm, as `update` does. Otherwise one counts once,
                however long the queue stays up after its alarm.
        """
        values, skip = _checks.numbers("lengths", lengths).copy(), self._on_invalid == "skip"
        found = self._monitor.excursions(values, self._initial_length, skip, _checks.flag("repeats", repeats))
        return Excursions(*found, values, self.level, self.curve)

    def performance(self, actual: Baseline | None = None, *, validate: bool = False) -> Performance:
        """The five performance measures, and the chance of each outcome of an excursion.

        The queue starts in the baseline's quasi-stationary distribution.

        Args:
            actual: What the queue follows: a model, or a number for the baseline at that utilization. By
                default, the baseline.
            validate: Repeats the work in the NumPy reference, and raises ValidationError on a mismatch.
        """
        queue = self._baseline if actual is None else as_queue("actual", actual, self._baseline)
        rows, outcomes, mean_length = self._monitor.performance(self._baseline._model, queue._model)
        pending, given_exit, returns, crosses, stays = rows.T.copy()
        found = Performance(queue, pending, given_exit, returns, crosses, stays, tuple(outcomes), mean_length)
        if _checks.flag("validate", validate):
            _validation.quasi.require_performance(found, self._baseline, self.level, self.curve)
        return found

    def _settings(self) -> dict[str, Any]:
        return {name: value for name, value in super()._settings().items() if name != "limit"}
