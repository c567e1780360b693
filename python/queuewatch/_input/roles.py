"""Finds the column in each role: by option, by the format's hint, by name, by content or by position."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .names import LOOSE, is_other, metric_role, rate_unit_in, roles_of, says_counter, says_date, unit_in
from .options import AMOUNTS, DURATIONS, MOMENTS, Hint, InputOptions
from .samples import TIMES, Samples
from .table import find_column

#: The roles in the order in which they get their pick of the columns.
_BY_NAME = (
    "time",
    "date",
    "arrival",
    "start",
    "departure",
    "scheduled",
    *DURATIONS,
    *AMOUNTS,
    "outcome",
    "value",
)
_METRICS = ("count", "completions", "depth", "rate")


class Search:
    def __init__(
        self, names: Sequence[str], options: InputOptions, samples: Samples, hints: Mapping[str, Hint]
    ) -> None:
        self.names, self.samples, self.options, self.hints = list(names), samples, options, hints
        self.look = samples.look
        #: The columns that an option gives, where it gives several with commas between them.
        self.several: list[str] = []
        self.named = {role: self._find(role, name) for role, name in options.columns().items()}
        for role, name in self.named.items():
            others = [other for other in self.named if other != role and self.named[other] == name]
            if others and {role, *others} not in ({"arrival", "start"}, {"arrival", "time"}):
                raise ValueError(f"the column {name!r} cannot be both {role} and {others[0]}")
        self.found = dict(self.named)
        #: The columns that might have had each role.
        self.rivals: dict[str, list[str]] = {}

    def _find(self, role: str, wanted: str) -> str:
        try:
            return find_column(wanted, self.names)
        except ValueError:
            if role not in _METRICS or "," not in wanted or self.several:
                raise
        self.several = list(dict.fromkeys(find_column(one.strip(), self.names) for one in wanted.split(",")))
        return self.several[0]

    def title(self, name: str) -> str:
        """The name to judge a column by."""
        return self.hints.get(name, Hint()).name or name

    def free(self, *looks: str) -> list[str]:
        return [
            name
            for name in self.names
            if name not in self.found.values()
            and self.hints.get(name, Hint()).role in (None, "value")
            and (not looks or self.look(name) in looks)
        ]

    def clock_column(self) -> str | None:
        return next((self.found[role] for role in (*MOMENTS, "date") if role in self.found), None)

    def has_beat(self) -> bool | None:
        """Whether the rows are readings at a steady beat. None if that does not show."""
        name = self.clock_column()
        return None if name is None else self.samples.has_beat(name, self.found.get("by"))

    def _may_be_moment(self, name: str, rank: int) -> bool:
        samples, other = self.samples, self.clock_column()
        if samples.look(name) in ("datetime", "date") or samples.is_epoch(name):
            return True
        if samples.look(name) in ("rate", "duration") and not (rank == 0 and other is None):
            return False
        roles = roles_of(name).keys()
        if roles & {*DURATIONS} and any(samples.is_clock(one) for one in self.names if one != name):
            return False  # "request_time" beside a time stamp is a latency
        if samples.look(name) == "time_of_day" or self.options.time_format:
            return True
        if other is not None and roles & {*AMOUNTS}:
            return False  # "arrivals" beside a time is a count
        if samples.look(name) == "number" and metric_role(name):  # and so may "received" or "completed" be
            if any(samples.look(one) in ("datetime", "date") for one in self.names):
                return self.options.time_unit is not None
            if other := self.found.get("time"):
                return samples.follows(other, name, later=True) or samples.follows(name, other, later=True)
        return rank == 0 or samples.look(name) != "text"

    def _suits(self, role: str, name: str, rank: int) -> bool:
        """Whether the values bear a name out."""
        look = self.look(name)
        if role in DURATIONS:
            return look in ("number", "duration", "time_of_day", "blank") and not self.samples.is_epoch(name)
        if role in MOMENTS:
            return self._may_be_moment(name, rank)
        if role in ("date", "outcome"):
            return rank == 0 or look != "text"
        if role == "queue_length" and rank > 1 and len(values := self.samples.known(name)) > 10:
            rank = (
                LOOSE if np.mean(np.diff(values) < -1) > 0.1 and len(self.names) > 1 else rank
            )  # a size in bytes
        return (rank == 0 or look in ("number", "rate", "blank")) and (rank < LOOSE or bool(self.has_beat()))

    def _is_date(self, name: str) -> bool:
        return self.look(name) == "date" or (self.look(name) == "number" and says_date(name))

    def by_hint(self) -> None:
        for name, hint in self.hints.items():
            if (
                hint.role not in (None, "ignore", "value")
                and name in self.names
                and name not in self.found.values()
            ):
                self.found.setdefault(hint.role, name)

    def by_name(self) -> None:
        ranks = {name: roles_of(self.title(name)) for name in self.names}
        for role in _BY_NAME:
            if role == DURATIONS[0]:
                self._by_content()
            fit = [
                name
                for name in self.free()
                if role in ranks[name] and self._suits(role, name, ranks[name][role])
            ]
            plain = {name for name in fit if role in MOMENTS and not self.samples.is_clock(name)}
            fit.sort(
                key=lambda name: (
                    self.look(name) == "blank",
                    self._is_date(name),
                    name in plain,
                    ranks[name][role],
                )
            )
            if fit and role not in self.found:
                self.found[role] = fit.pop(0)
                self.rivals[role] = fit
            if role in MOMENTS and role in self.found:
                self._pair_with_date(role, fit)

    def by_unit(self) -> None:
        """Beside a time and nothing else that is known, the one column of durations is a latency."""
        spans = [
            name
            for name in self.free("number", "duration")
            if self.look(name) == "duration" or unit_in(name) in ("ms", "us")
        ]
        spans = [name for name in spans if not self.samples.is_epoch(name) and not is_other(name)]
        if (
            len(spans) == 1
            and "time" not in self.named
            and self.found.keys() - {"by", "date", "outcome"} == {"time"}
        ):
            self.found["latency"] = spans[0]

    def tells_apart(self) -> str | None:
        """The column that tells readings of one time apart, if most times come more than once."""
        texts, name = self.samples.texts, self.clock_column()
        times = list(
            zip(texts.get(name or "", []), texts.get(self.found.get("date", name or ""), []), strict=False)
        )
        if not times or 2 * len(times) <= 3 * len(set(times)):
            return None
        for name in self.free("text") + self.free("number"):
            labels = texts[name]
            if len({*zip(times, labels, strict=True)}) == len(times) and 3 * len(set(labels)) <= len(times):
                return name
        return None

    def _pair_with_date(self, role: str, others: list[str]) -> None:
        """Finds "arrival_date" for "arrival_time"."""
        if self.look(self.found[role]) == "time_of_day" and "date" not in self.named:
            for name in others:
                if self._is_date(name):
                    self.found[f"{role}_date"] = name
                    others.remove(name)
                    return

    def _by_content(self) -> None:
        """Finds the times, and their dates, where no name gave them away."""
        moments = [self.found[role] for role in MOMENTS if role in self.found]
        if not moments:
            times = [
                name
                for name in self.free("datetime", "time_of_day")
                if not roles_of(name).keys() & {*DURATIONS}
            ]
            if not times and "date" not in self.found:
                times = self.free("date") or [
                    name for name in self.free() if self.samples.is_epoch(name) and not is_other(name)
                ]
            if "date" in self.found and (len(times) != 1 or self.look(times[0]) != "time_of_day"):
                self.found["time"] = self.found.pop("date")
            elif len(times) == 1:
                self.found["time"], moments = times[0], times
        if any(self.look(name) == "time_of_day" for name in moments) and len(dates := self.free("date")) == 1:
            self.found.setdefault("date", dates[0])

    def by_position(self) -> None:
        """Without a header: times in the order arrival, start, departure; or a time and then a value."""
        samples = self.samples
        if self.free("time_of_day") and len(dates := self.free("date")) == 1:
            self.found.setdefault("date", dates[0])
        numbers = [name for name in self.free("number", "rate") if not samples.is_status(name)]
        times = self.free(*TIMES) or [name for name in numbers if samples.is_epoch(name)]
        if len(numbers) > 1 or (numbers and times):
            ids = (
                numbers[0] == self.names[0]
                and numbers[0] not in times
                and (np.diff(samples.numbers(numbers[0])) == 1).all()
            )
            if ids and (times or samples.follows(numbers[0], numbers[1], later=False)):
                numbers.pop(0)
        if not times and numbers:
            times = [
                numbers[0],
                *(name for name in numbers[1:] if samples.follows(numbers[0], name, later=True)),
            ]
        numbers = [name for name in numbers if name not in times]
        if {*MOMENTS, "gap"} & self.found.keys():
            return
        if len(times) in (2, 3) and not {*AMOUNTS} & self.found.keys():
            roles = ("arrival", "start", "departure") if len(times) == 3 else ("arrival", "departure")
            self.found.update(zip(roles, times, strict=True))
        elif len(times) == 1 and not (self.look(times[0]) == "number" and "queue_length" in self.found):
            self.found["time"] = times[0]
            if len(numbers) == 1 and self.has_beat() is not False:
                self.found["value"] = numbers[0]
            elif len(durations := self.free("duration")) == 1:
                self.found["latency"] = durations[0]

    def metrics(self) -> dict[str, str]:
        """The columns that may measure a queue, each with its role, or "value" if that is not known."""
        found = {self.found[role]: role for role in (*AMOUNTS, "value") if role in self.found}
        found |= {name: role for role in AMOUNTS for name in self.rivals.get(role, [])}
        has_beat, unknown = self.has_beat(), []
        for name in self.free(
            "number", "rate", *["blank"] * self.samples.is_partial
        ):  # a series may begin late
            title, hint = self.title(name), self.hints.get(name, Hint())
            is_metric = hint.role == "value" or self.look(name) == "rate"
            if (
                name in found
                or (self.samples.is_epoch(name) and not says_counter(title))
                or (is_other(title) and not is_metric)
            ):
                continue
            if (role := metric_role(title)) and (
                has_beat or is_metric or (has_beat is None and "time" in self.found)
            ):
                found[name] = role
            elif is_metric or (has_beat and (says_counter(title) or rate_unit_in(title))):
                found[name] = "value"
            elif has_beat:
                unknown.append(name)
        # A dashboard's export has a time and its series, and nothing else. One column of whole numbers may be
        # anything.
        only_series = not found and len(unknown) == len(self.free())
        if only_series and (
            len(unknown) > 1 or any((self.samples.known(name) % 1).any() for name in unknown)
        ):
            found = dict.fromkeys(unknown, "value")
        return {name: found[name] for name in self.names if name in found}
