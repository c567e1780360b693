"""`queuewatch inspect`."""

import json
import math
from typing import Annotated, Any

import typer

from .._input import InputOptions, Log, load
from .._report.account import printable
from .options import File, with_input_options

_QUEUES_SHOWN = 5
_KINDS = {
    "events": "jobs",
    "arrivals": "arrivals",
    "lengths": "queue lengths at departures",
    "counts": "counts in intervals",
    "depth": "polled depths",
    "latencies": "latencies",
}
_VALUES = {"lengths": "queue length", "counts": "arrivals", "depth": "depth", "latencies": "latency"}


def _first_rows(log: Log, count: int) -> list[dict[str, Any]]:
    """The rows as the monitor gets them."""

    def number(value: float) -> float | None:
        return None if math.isnan(value) else int(value) if value % 1 == 0 else float(f"{value:.10g}")

    def moment(time: float) -> str | float | None:
        """An epoch number is shown as the date that it was taken for."""
        if math.isnan(time):
            return None
        return log.clock.describe(time) if log.clock.kind == "epoch" else log.clock.format(time)

    amounts = {
        "service": log.service,
        _VALUES.get(log.kind, "value"): log.value,
        "completions": log.completions,
    } | ({} if log.depth is None else {"depth": log.depth})
    rows = []
    for at in range(min(count, len(log))):
        row: dict[str, Any] = {}
        if log.time is not None:
            row["arrival" if log.kind in ("events", "arrivals") else "time"] = moment(float(log.time[at]))
        for name, times in (("start", log.start), ("departure", log.departure)):
            if times is not None:
                row[name] = moment(float(times[at]))
        rows.append(row | {name: number(one[at]) for name, one in amounts.items() if one is not None})
    return rows


def _describe(logs: list[Log], count: int) -> dict[str, Any]:
    return {
        "reading": logs[0].reading,
        "queues": [
            {
                "queue": log.name,
                "kind": log.kind,
                "rows": len(log),
                "first": log.time_of(0),
                "last": log.time_of(len(log) - 1),
                "columns": log.columns,
                "units": log.units,
                "first_rows": _first_rows(log, count),
            }
            for log in logs
        ],
        "warnings": list(dict.fromkeys(warning for log in logs for warning in log.warnings)),
        "guesses": [
            {"guess": guess, "option": option}
            for guess, option in dict.fromkeys(guess for log in logs[:_QUEUES_SHOWN] for guess in log.guesses)
        ],
    }


def _table(rows: list[list[Any]]) -> list[str]:
    cells = [["-" if cell is None else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def _lines(found: dict[str, Any]) -> list[str]:
    lines, queues = [found["reading"]], found["queues"]
    for queue in queues[:_QUEUES_SHOWN]:
        name = "" if queue["queue"] is None else f"Queue {queue['queue']!r}: "
        lines += ["", f"{name}{queue['rows']:,} {_KINDS[queue['kind']]}"]
        roles = [
            [role, repr(column), queue["units"].get(role, "")] for role, column in queue["columns"].items()
        ]
        lines += _table([["role", "column", "unit"], *roles])
        if rows := queue["first_rows"]:
            lines += ["", *_table([list(rows[0]), *(list(row.values()) for row in rows)])]
    if others := [repr(queue["queue"]) for queue in queues[_QUEUES_SHOWN:]]:
        lines += ["", f"{len(others):,} more queues, which --json lists: {', '.join(others[:10])}"]
    lines += [
        "",
        "Rows left out, and other warnings:",
        *(f"  {one}" for one in found["warnings"] or ["None."]),
    ]
    if found["guesses"]:
        lines += ["", "Guesses, and the option that overrides each:"]
        lines += _table([[one["guess"], one["option"].partition(" (")[0]] for one in found["guesses"]])
    return lines


@with_input_options()
def command(
    file: File,
    *,
    options: InputOptions,
    rows: Annotated[int, typer.Option(metavar="N", min=0, help="How many rows to show.")] = 5,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Show how a file is understood: its columns, first rows, left-out rows and guesses. Runs no monitor."""
    found = _describe(load(file, options), rows)
    if as_json:
        print(json.dumps(found, indent=2, allow_nan=False))
        return
    for line in _lines(found):
        print(printable(line))
