"""`queuewatch watch`."""

import signal
from contextlib import nullcontext
from typing import Annotated, Any

import typer

from .. import _checks
from .._input import InputOptions
from .._live.pipes import Pipes
from .._live.state import StateFile
from .monitor import (
    Arl0,
    Direction,
    Exclude,
    FalseAlarmEvery,
    MinChange,
    Season,
    Servers,
    Signals,
    Timezone,
    WaitTarget,
    parse_baseline,
    parse_settings,
)
from .options import with_input_options
from .prometheus import PrometheusOptions, seconds, with_prometheus_options


def _alert_option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{text} May be repeated.", rich_help_panel="Alerts")


@with_input_options(without=("sheet", "table", "member"))
@with_prometheus_options
def command(
    *,
    options: InputOptions,
    server: PrometheusOptions,
    baseline: Annotated[
        str | None,
        typer.Option(
            metavar="PART",
            help="What to learn from: rows, a time (28d) or START..END; 5000 rows if left out.",
        ),
    ] = None,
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
    lateness: Annotated[
        str,
        typer.Option(metavar="TIME", help="How late a row or a scrape may come before it counts as missing."),
    ] = "30s",
    clock: Annotated[
        str,
        typer.Option(
            metavar="auto|wall|log",
            help="Whether time passes without rows: once they keep up with the present, always or never.",
        ),
    ] = "auto",
    state: Annotated[
        str | None, typer.Option(metavar="FILE", help="Keep a checkpoint here, and resume from it.")
    ] = None,
    alertmanager: Annotated[list[str] | None, _alert_option("URL", "Fire an alert for each episode.")] = None,
    webhook: Annotated[list[str] | None, _alert_option("URL", "Post each event as JSON.")] = None,
    label: Annotated[list[str] | None, _alert_option("NAME=VALUE", "A label for every alert.")] = None,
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
    """Follow a log on standard input, or Prometheus, and print a JSON line when an episode opens or ends.

    Unless --arl0 or --false-alarm-every is given, expect one false episode in a million healthy rows.
    """
    settings = {
        "baseline": None if baseline is None else parse_baseline(baseline),
        "arl0": arl0,
        "false_alarm_every": false_alarm_every,
        "servers": servers,
        "season": season,
        **parse_settings(exclude, timezone, direction, min_change, signals, wait_target),
    }
    if isinstance(settings["baseline"], float) and 0 < settings["baseline"] < 1:
        raise ValueError(
            f"a stream has no end, so --baseline must be a number of rows or a time; got {baseline}"
        )
    allowance = 0.0 if lateness in ("0", "0s") else seconds("--lateness", lateness)
    _checks.choice("--clock", clock, ("auto", "wall", "log"))
    if server.prometheus is not None and clock != "auto":
        raise ValueError("--clock is for a log on standard input, and does not go with --prometheus")
    pipes = Pipes()
    with pipes.catching_signals(), nullcontext() if state is None else StateFile(state) as file:
        _checks.extra("polars", "cli")
        from .._live import log_source, poll_source, receivers
        from .._live.watcher import Source, Watcher

        query = None if server.prometheus is None else server.connect(options.by)
        told = receivers.connect(alertmanager or [], webhook or [], label or [], pipes.say)
        watcher = Watcher(settings, options, pipes, file, told)
        source: Source = (
            log_source.LogSource(watcher, pipes, clock, allowance)
            if query is None
            else poll_source.PollSource(watcher, pipes, query, server.history, allowance)
        )
        if metrics_port is not None:
            port = _checks.extra("queuewatch._live.metrics", "cli").serve(watcher, metrics_host, metrics_port)
            if metrics_port == 0:
                pipes.say(f"serving metrics on port {port}")
        watcher.run(source)
    if pipes.signal == signal.SIGINT:
        raise typer.Exit(128 + signal.SIGINT)
    if fail_on_alarm and watcher.opened:
        raise typer.Exit(1)
