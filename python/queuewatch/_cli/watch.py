"""`queuewatch watch`."""

import signal
from typing import Annotated

import typer

from .. import _checks
from .._input import InputOptions
from .._live.pipes import Pipes
from .._live.state import StateFile
from .monitor import Arl0, FalseAlarmEvery, Season, Servers, parse_baseline
from .options import _COLUMNS, FORM_OPTIONS, with_input_options


@with_input_options(*_COLUMNS, *(name for name in FORM_OPTIONS if name != "sheet"))
def command(
    *,
    options: InputOptions,
    baseline: Annotated[
        str | None, typer.Option(metavar="ROWS", help="The leading rows to learn from; 5000 if left out.")
    ] = None,
    arl0: Arl0 = None,
    false_alarm_every: FalseAlarmEvery = None,
    servers: Servers = None,
    season: Season = None,
    state: Annotated[
        str | None, typer.Option(metavar="FILE", help="Keep a checkpoint here, and resume from it.")
    ] = None,
    metrics_port: Annotated[
        int | None,
        typer.Option(metavar="PORT", min=0, max=65535, help="Serve Prometheus metrics; 0 picks a free port."),
    ] = None,
    metrics_host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address to serve metrics on.")
    ] = "127.0.0.1",
    as_json: Annotated[bool, typer.Option("--json", help="No effect: events are always JSON.")] = False,
    fail_on_alarm: Annotated[
        bool, typer.Option("--fail-on-alarm", help="Exit with 1 at the end if an episode opened.")
    ] = False,
) -> None:
    """Follow CSV or JSON Lines on standard input, and print a JSON line when an episode opens or ends.

    Unless --arl0 or --false-alarm-every is given, expect one false episode in a million healthy rows.
    """
    settings = {
        "baseline": None if baseline is None else parse_baseline(baseline),
        "arl0": arl0,
        "false_alarm_every": false_alarm_every,
        "servers": servers,
        "season": season,
    }
    if 0 < float(settings["baseline"] or 0) < 1:
        raise ValueError(f"a stream has no end, so --baseline must be a number of rows; got {baseline}")
    pipes = Pipes()
    with pipes.catching_signals():
        file = None if state is None else StateFile(state)
        watcher = _checks.extra("queuewatch._live.watcher", "cli").Watcher(settings, options, pipes, file)
        if metrics_port is not None:
            _checks.extra("queuewatch._live.metrics", "cli").serve(watcher, metrics_host, metrics_port)
        watcher.run()
    if pipes.signal == signal.SIGINT:
        raise typer.Exit(128 + signal.SIGINT)
    if fail_on_alarm and watcher.opened:
        raise typer.Exit(1)
