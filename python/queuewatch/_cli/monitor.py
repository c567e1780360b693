"""`queuewatch monitor`."""

import json
from pathlib import Path
from typing import Annotated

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
    typer.Option(metavar="PERIOD", help="A cycle to learn: day, week, a time or a number of time units."),
]


def parse_baseline(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise ValueError(
            f"--baseline must be a fraction such as 0.2, or a number of rows; got {text!r}"
        ) from None


@with_input_options()
@with_prometheus_options
def command(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FILE...",
            help="CSV, TSV, JSON Lines, Parquet or xlsx, gzipped or not; - for standard input.",
            show_default=False,
        ),
    ] = None,
    *,
    options: InputOptions,
    server: PrometheusOptions,
    baseline: Annotated[
        str, typer.Option(metavar="FRACTION|ROWS", help="The leading part of the log to learn from.")
    ] = "0.2",
    arl0: Arl0 = None,
    false_alarm_every: FalseAlarmEvery = None,
    servers: Servers = None,
    season: Season = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
    report: Annotated[
        str | None, typer.Option(metavar="FILE.html", help="Also write the report as one HTML page.")
    ] = None,
    fail_on_alarm: Annotated[
        bool, typer.Option("--fail-on-alarm", help="Exit with 1 if there is an episode.")
    ] = False,
) -> None:
    """Say whether a log's load changed, when, by how much, and why.

    Unless --arl0 or --false-alarm-every is given, a healthy log has a 5% chance of a false episode.
    """
    settings = Settings.check(parse_baseline(baseline), arl0, false_alarm_every, servers, season)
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
