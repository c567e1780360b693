"""The simulated logs behind `fixtures/v1`, and a survey of the public interface.

The fixtures were saved from these logs, so they must never change. They use NumPy's frozen `RandomState` and
nothing of queuewatch.
"""

import heapq
import inspect
import json
import os
import pkgutil
import re
import subprocess
import sys
from dataclasses import dataclass, is_dataclass
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path

import numpy as np

import queuewatch as qw

FIXTURES = Path(__file__).parent / "fixtures" / "v1"

DAY = 1440  # Plain times are minutes.
DAYS = 20
BASELINE_DAYS = 7
#: Arrivals are `RISE` times as many during these days.
INCIDENTS = ((9.25, 10.75), (15.25, 16.75))
RISE = 2.0
RATE, UTILIZATION = 0.5, 0.35
#: The day on which each state was saved.
STAGES = {"learning": 1.0, "watching": 8.5, "inside": 10.5, "after": 13.5}


@cache
def jobs(seasonal, servers, seed):
    """Arrivals, starts and departures, in the order of arrival."""
    rng, peak = np.random.RandomState(seed), RATE * RISE * 1.3
    times = np.sort(rng.uniform(0, DAYS * DAY, int(peak * DAYS * DAY)))
    rate = RATE * (1 - 0.3 * seasonal * np.cos(2 * np.pi * times / DAY))
    for first, last in INCIDENTS:
        rate[(times >= first * DAY) & (times < last * DAY)] *= RISE
    arrival = times[rng.uniform(0, peak, len(times)) < rate].round(3)
    service = rng.exponential(UTILIZATION * servers / RATE, len(arrival)).round(3) + 0.001
    free, start = [0.0] * servers, np.empty(len(arrival))
    for job, (time, work) in enumerate(zip(arrival, service, strict=True)):
        start[job] = max(time, free[0])
        heapq.heapreplace(free, round(start[job] + work, 3))
    return arrival, start, (start + service).round(3)


@dataclass(frozen=True)
class Case:
    form: str
    clock: bool = False
    seasonal: bool = False
    #: A model for the baseline, as the name of its class and its arguments.
    model: tuple = ()
    seed: int = 1

    @property
    def name(self):
        parts = [self.form, "clock" if self.clock else "plain", self.seasonal and "season", *self.model[:1]]
        return "-".join(filter(None, parts))

    @cached_property
    def _table(self):
        """The minute of each row, and the columns with plain times."""
        servers = 4 if self.form in ("starts", "any_order", "by_departure") else 1
        arrival, start, departure = jobs(self.seasonal, servers, self.seed)
        ticks = np.arange(0.0, DAYS * DAY, 10)

        def present(times):
            return np.searchsorted(arrival, times, "right") - np.searchsorted(departure, times, "right")

        if self.form == "by_departure":
            order = np.argsort(departure, kind="stable")
            times = {"arrival": arrival[order], "start": start[order], "departure": departure[order]}
            return times["departure"], times
        if self.form in ("lengths", "timed_lengths"):
            times = {"time": departure} if self.form == "timed_lengths" else {}
            return departure, {"queue_length": present(departure), **times}
        if self.form == "counts":
            return ticks, {"time": ticks, "count": np.diff(np.searchsorted(arrival, [*ticks, DAYS * DAY]))}
        if self.form == "depth":
            return ticks, {"time": ticks, "depth": present(ticks)}
        others = {
            "starts": {"start": start, "departure": departure},
            "one_server": {"start": start, "departure": departure},
            "in_order": {"departure": departure},
            "any_order": {"departure": departure},
            "service": {"service": (departure - start).round(3) * (60 if self.clock else 1)},
            "arrivals": {},
        }
        return arrival, {"arrival": arrival, **others[self.form]}

    def row(self, day):
        """The first row from that day on."""
        return int(np.searchsorted(self._table[0], day * DAY))

    def columns(self, first_day=0, last_day=np.inf):
        rows = slice(self.row(first_day), self.row(last_day))
        columns = {name: values[rows] for name, values in self._table[1].items()}
        for name in columns.keys() & {"arrival", "start", "departure", "time"} if self.clock else ():
            columns[name] = np.datetime64("2025-03-03") + (columns[name] * 60_000).round().astype("m8[ms]")
        return columns

    def lines(self, first_day=0, last_day=np.inf, queues=()):
        """The same as lines of CSV, after a header. Each of `queues` gets every row."""
        columns = self.columns(first_day, last_day)
        rows = map(",".join, zip(*(values.astype(str) for values in columns.values()), strict=True))
        if queues:
            return [",".join(["queue", *columns]), *(f"{queue},{row}" for row in rows for queue in queues)]
        return [",".join(columns), *rows]

    def options(self):
        options = {"baseline": self.row(BASELINE_DAYS), "arl0": 1e6}
        if self.model:
            options["baseline"] = getattr(qw, self.model[0])(*self.model[1:])
        if self.seasonal:
            options["season"] = "day" if self.clock else DAY
        return options


FORMS = "starts one_server by_departure in_order any_order service arrivals timed_lengths counts depth"
CASES = [
    *(Case(form) for form in [*FORMS.split(), "lengths"]),
    *(Case(form, clock=True, seasonal=True) for form in FORMS.split()),
    *(Case(form, clock=True) for form in ("starts", "counts")),
    *(Case(form, seasonal=True) for form in ("arrivals", "counts")),
    *(Case(form, model=("MM1", RATE, RATE / UTILIZATION)) for form in ("one_server", "arrivals", "lengths")),
    Case("in_order", model=("MG1", RATE, qw.Gamma(1, UTILIZATION / RATE))),
    Case("arrivals", model=("Durations", 1 / RATE)),
    Case("arrivals", model=("MMPP", (1.2 * RATE, 0.8 * RATE), (0.1, 0.1))),
    Case("counts", model=("Counts", 10 * RATE)),
]

#: The logs that `watch` has read, each with the names of its queues if it ran with `--by`.
WATCHED = {
    "jobs": (Case("starts", clock=True, seasonal=True), ()),
    "lengths": (Case("lengths"), ()),
    "counts_by_queue": (Case("counts", clock=True), ("north", "south")),
    "departures_by_queue": (Case("by_departure"), ("north", "south")),
}


def command(*arguments, lines=()):
    """What the command line prints."""
    done = subprocess.run(
        [sys.executable, "-m", "queuewatch", *map(str, arguments)],
        input="".join(f"{line}\n" for line in lines),
        capture_output=True,
        text=True,
        env={**os.environ, "COLUMNS": "200", "NO_COLOR": "1"},
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def _parameters(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    for position, one in enumerate(parameters):
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
            yield f"{name}: argument {position} is {one.name}"
        if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY):
            yield f"{name}: takes {one.name}="
        if one.default is not one.empty:
            yield f"{name}: {one.name} is optional"


def _members(name, item):
    yield name
    if not is_dataclass(item):  # Only the library makes results.
        yield from _parameters(name, item)
    if inspect.isclass(item) and not issubclass(item, Exception):
        for member in {*dir(item), *getattr(item, "__dataclass_fields__", ())}:
            if not member.startswith("_"):
                yield f"{name}.{member}"
                yield from _parameters(f"{name}.{member}", getattr(item, member, None))


def python_interface():
    """One line for each public name, member and argument."""
    report = qw.monitor(Case("counts").columns())
    signal = report.baseline.signals[0]
    items = {name: getattr(qw, name) for name in qw.__all__}
    items |= {"Baseline": type(report.baseline), "Signal": type(signal), "Timeline": type(signal.timeline)}
    for area in pkgutil.iter_modules(qw.reference.__path__):
        module = import_module(f"queuewatch.reference.{area.name}")
        for name, item in vars(module).items():
            if not name.startswith("_") and getattr(item, "__module__", "").startswith(module.__name__):
                items[f"reference.{area.name}.{name}"] = item
    return {line for name, item in items.items() for line in _members(name, item)}


def flags():
    names = ["monitor", "watch", "design", "changepoint", "regimes", "validate"]
    return {f"{name} {flag}" for name in names for flag in re.findall(r"--[\w-]+", command(name, "--help"))}


def key_paths(value, path):
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")}
    if isinstance(value, dict):
        return {path}.union(*(key_paths(item, f"{path}.{key}") for key, item in value.items()))
    return {path}


def json_keys():
    """The path of each key in what the commands print. `validate` is left to its own, slow, test."""
    jobs, arrivals = Case("starts", clock=True).lines(), Case("arrivals").lines(7, 11)
    by_queue = Case("counts").lines(queues=("north", "south"))
    printed = {
        "monitor": command("monitor", "-", "--json", lines=jobs),
        "monitor --by": command("monitor", "-", "--json", "--by", "queue", lines=by_queue),
        "watch": command("watch", lines=jobs).splitlines()[0],
        "watch --by": command("watch", "--by", "queue", "--baseline", 1000, lines=by_queue).splitlines()[0],
        "changepoint": command("changepoint", "-", "--json", lines=arrivals),
        "regimes": command("regimes", "-", "--json", lines=arrivals),
        "design": command("design", "--utilization", 0.5, "--shifted", 0.8, "--arl0", 100, "--json"),
    }
    return {path for name, text in printed.items() for path in key_paths(json.loads(text), name)}


SURVEYS = {"python": python_interface, "flags": flags, "json": json_keys}
