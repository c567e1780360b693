"""The options that every command which reads a file shares."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from .._input import InputOptions

File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="CSV, TSV, JSON Lines, Parquet or xlsx, gzipped or not; - for standard input.",
        show_default=False,
    ),
]

_COLUMNS = {
    "arrival": "When each customer arrived.",
    "start": "When service began.",
    "departure": "When service ended.",
    "service": "How long service took.",
    "wait": "How long each customer waited for service.",
    "latency": "How long each request took in all.",
    "gap": "The time since the arrival before.",
    "scheduled": "When a job was due to run; it waits from then on.",
    "queue_length": "The queue length at each departure.",
    "time": "The time of each count, depth or length.",
    "count": "Arrivals in each interval.",
    "rate": "Arrivals per second, unless the column gives another unit.",
    "completions": "Jobs completed in each interval.",
    "depth": "The polled queue depth.",
    "job": "The job's id, where each row is one event of a job.",
    "event": "What happened to the job, where each row is one event.",
    "date": "The date, where times of day are in another column.",
    "by": "Treat each value of this column as a queue of its own.",
}
_FORMS = {
    "date_order": ("dmy|mdy|ymd", "How to read a date such as 01/02/2024."),
    "time_format": ("FORMAT", "A strftime pattern for the times, such as '%d.%m.%Y %Hh%M'."),
    "time_unit": ("UNIT", "What numeric times count: ns, us, ms, s, min, h, d, excel or plain."),
    "service_unit": ("UNIT", "What durations count: ns, us, ms, s, min, h or d."),
    "measure": ("count|rate|counter", "Whether counts are per interval, per second or running totals."),
    "missing": ("zero|gap", "Whether an interval without a row had no arrivals, or was not recorded."),
    "encoding": ("NAME", "The text encoding, such as cp1250."),
    "delimiter": ("CHARACTER", "What separates the columns; 'tab' for a tab."),
    "decimal": ("MARK", "The decimal mark: a point or a comma."),
    "sheet": ("NAME", "The sheet of a workbook."),
    "format": ("NAME", "The file's format, where its content does not show it."),
    "table": ("NAME", "The table of a database."),
    "member": ("NAME", "The file within an archive."),
}

#: The options that describe the form of a file and name no column.
FORM_OPTIONS = tuple(_FORMS)


def _parameter(name: str) -> inspect.Parameter:
    metavar, text = _FORMS.get(name) or ("COLUMN", _COLUMNS[name])
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        metavar=metavar,
        help=text,
        rich_help_panel="File form" if name in _FORMS else "Columns",
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[list[str] | None, option]
    )


def _one(name: str, values: list[str] | None) -> str | None:
    """An option's value. The shell's rule, that the last one wins, would ignore the others."""
    if values and len(values) > 1:
        if name in ("count", "rate", "completions", "depth") and len(set(values)) == len(values):
            return ",".join(values)  # each is a queue
        raise ValueError(
            f"--{name.replace('_', '-')} is given more than once, as {' and '.join(map(repr, values))}"
        )
    return values[0] if values else None


def with_input_options(
    *names: str, without: tuple[str, ...] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replaces a command's `options: InputOptions` parameter by the named options, or by all of them.

    Write `@with_input_options()` above `def command(file: File, *, options: InputOptions, ...)`.
    """
    names = tuple(name for name in names or (*_COLUMNS, *_FORMS) if name not in without)

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(*positional: Any, **arguments: Any) -> None:
            options = InputOptions(**{name: _one(name, arguments.pop(name, None)) for name in names})
            command(*positional, options=options, **arguments)

        own = inspect.signature(command, eval_str=True).parameters
        parameters = [*(own[name] for name in own if name != "options"), *map(_parameter, names)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
