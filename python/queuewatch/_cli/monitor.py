"""`queuewatch monitor`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from .._input import InputOptions
from .._monitor.batch import watch_all
from .._monitor.settings import Settings
from .._report import html as _html
from .options import with_input_options
from .prometheus import PrometheusOptions, with_prometheus_options

Arl0 = Annotated[
    float | None, typer.Option("--arl0", metavar="ROWS", help="Mean healthy rows per false episode.")
]
FalseAlarmEvery = Annotated[
    str | None, typer.Option(metavar="TIME", help="--arl0 as a time, such as 12h or 30d.")
]
Servers = Annotated[
    int | None, typer.Option(metavar="N", help="The number of servers; inferred if left out.")
]
Season = Annotated[
    str | None,
    typer.Option(
        metavar="PERIOD",
        help=(
            "A cycle to learn: day, week, a time, a number of time units, or none. Found by itself "
            "if left out."
        ),
    ),
]
Exclude = Annotated[
    list[str] | None,
    typer.Option(metavar="START..END", help="Neither learn from nor alarm on this stretch. May be repeated."),
]
Timezone = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="The clock that the traffic follows, such as Europe/Berlin."),
]
Direction = Annotated[
    str | None, typer.Option(metavar="up|down|both", help="The changes to report; both if left out.")
]
MinChange = Annotated[
    str | None, typer.Option(metavar="SHARE", help="The least change to report, such as 0.5 or 50%.")
]
Signals = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME,...", help="The signals to watch, such as capacity,waiting_time; all if left out."
    ),
]
WaitTarget = Annotated[
    str | None, typer.Option(metavar="TIME", help="95% of jobs should start within this, such as 30s.")
]


def _share(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def parse_baseline(text: str) -> float | str:
    """A number, or else text for `Settings` to read: a length of time, or START..END."""
    try:
        return _share(text)
    except ValueError:
        if ".." in text or text[:1].isdigit():
            return text
        raise ValueError(
            "--baseline must be a fraction such as 0.2, a number of rows, a time such as 28d, or START..END; "
            f"got {text!r}"
        ) from None


def parse_settings(
    exclude: list[str] | None,
    timezone: str | None,
    direction: str | None,
    min_change: str | None,
    signals: list[str] | None,
    wait_target: str | None,
) -> dict[str, Any]:
    """These options as `Monitor` and `Settings.check` take them."""
    try:
        share = None if min_change is None else _share(min_change)
    except ValueError:
        raise ValueError(f"--min-change must be a share, such as 0.5 or 50%; got {min_change!r}") from None
    if lone := [stretch for stretch in exclude or () if ".." not in stretch]:
        raise ValueError(f"--exclude must be START..END, such as 2025-03-10..2025-03-11; got {lone[0]!r}")
    return {
        "exclude": exclude or None,
        "timezone": timezone,
        "direction": direction,
        "min_change": share,
        "signals": [name.strip() for names in signals or () for name in names.split(",")] or None,
        "wait_target": wait_target,
    }


@with_input_options()
@with_prometheus_options
def command(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FILE...",
            help="A table, a log or an export, packed or not; - for standard input.",
            show_default=False,
        ),
    ] = None,
    *,
    options: InputOptions,
    server: PrometheusOptions,
    baseline: Annotated[
        str,
        typer.Option(
            metavar="PART", help="What to learn from: a leading fraction, rows or time (28d), or START..END."
        ),
    ] = "0.2",
    arl0: Arl0 = None,
    false_alarm_every: FalseAlarmEvery = None,
    servers: Servers = None,
    season: Season = None,
    exclude: Exclude = None,
    timezone: Timezone = None,
    direction: Direction = None,
    min_change: MinChange = None,
    signals: Signals = None,
    wait_target: WaitTarget = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
    report: Annotated[
        str | None, typer.Option(metavar="FILE.html", help="Also write the report as one HTML page.")
    ] = None,
    fail_on_alarm: Annotated[
        bool, typer.Option("--fail-on-alarm", help="Exit with 1 if there is an episode.")
    ] = False,
) -> None:
    """Say whether a queue is in trouble, since when, and why.

    Unless --arl0 or --false-alarm-every is given, a healthy log has a 5% chance of a false episode.
    """
    controls = parse_settings(exclude, timezone, direction, min_change, signals, wait_target)
    settings = Settings.check(parse_baseline(baseline), arl0, false_alarm_every, servers, season, **controls)
    files = files or []
    if report is not None:
        _html.check_target(report, files)
    history = server.read(files, options)
    data, options = history or ({name: name for name in files} if files[1:] else files[0], options)
    found = watch_all(data, options, settings)
    if report is not None:
        title = Path(files[0]).name if len(files) == 1 and files != ["-"] else server.query
        _html.write(found, report, title=title)
    print(json.dumps(found.to_dict(), indent=2, allow_nan=False) if as_json else found)
    if fail_on_alarm and found.episodes:
        raise typer.Exit(1)
