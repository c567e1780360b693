"""The options by which `monitor` and `watch` read from Prometheus."""

import functools
import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import _checks
from .._input import InputOptions
from .._monitor.settings import length, span

if TYPE_CHECKING:
    from .._input.table import Table
    from .._live.prometheus import Query

#: The defaults. Prometheus scrapes once a minute unless told otherwise, and gives a query two minutes.
_SINCE, _STEP, _TIMEOUT = "30d", "1m", "130s"
#: The most points that `monitor` holds at once; they take about 2 GB.
_MAX_POINTS = 50_000_000


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Prometheus", show_default=False)


def seconds(flag: str, text: str) -> float:
    """A length of time from the command line, where a bare number is seconds."""
    return length(span(flag, text) or 0)


@dataclass(frozen=True, repr=False)
class PrometheusOptions:
    prometheus: Annotated[str | None, _option("URL", "Read from this Prometheus server.")] = None
    query: Annotated[str | None, _option("EXPR", "The PromQL query. Each series is a queue.")] = None
    since: Annotated[str | None, _option("TIME", f"How much history to read; {_SINCE} if left out.")] = None
    step: Annotated[str | None, _option("TIME", f"The time between points; {_STEP} if left out.")] = None
    prometheus_timeout: Annotated[
        str | None, _option("TIME", f"How long to wait for an answer; {_TIMEOUT} if left out.")
    ] = None
    prometheus_token_file: Annotated[
        str | None, _option("FILE", "Holds a bearer token. Or set QUEUEWATCH_PROMETHEUS_TOKEN.")
    ] = None
    prometheus_basic_auth_file: Annotated[
        str | None, _option("FILE", "Holds user:password. Or set QUEUEWATCH_PROMETHEUS_BASIC_AUTH.")
    ] = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if given and self.prometheus is None:
            raise ValueError(f"--{given[0].replace('_', '-')} needs --prometheus URL")

    @property
    def history(self) -> float:
        return seconds("--since", self.since or _SINCE)

    @property
    def interval(self) -> float:
        step = round(seconds("--step", self.step or _STEP), 3)
        if not 0.1 <= step <= 1e7:
            raise ValueError(f"--step must lie between 100ms and 100d, got {self.step}")
        return step

    def connect(self, by: str | None) -> "Query":
        module = _checks.extra("queuewatch._live.prometheus", "cli")
        if not (self.query or "").strip():
            raise ValueError(
                "--prometheus needs --query EXPR, such as 'sum by (queue) (rate(jobs_total[1m]))'"
            )
        timeout = min(seconds("--prometheus-timeout", self.prometheus_timeout or _TIMEOUT), 1e6)
        files = self.prometheus_token_file, self.prometheus_basic_auth_file
        server = module.Endpoint("prometheus", self.prometheus, timeout, *files)
        query: Query = module.Query(server, self.query, self.interval, by)
        return query

    def read(self, files: list[str], options: InputOptions) -> "tuple[Table, InputOptions] | None":
        """For `monitor`: the history, and the options to read it with. None if it is to read `files`."""
        if bool(files) == (self.prometheus is not None):
            raise ValueError(
                f"give a FILE, or --prometheus URL with --query EXPR{', not both' * bool(files)}"
            )
        if files:
            return None
        query, now = self.connect(options.by), time.time()
        from .._live.prometheus import table_options, unscraped_warning

        pages, points = [], 0
        for page in query.pages(query.step_at(max(now - self.history, 0)) + 1, query.step_at(now)):
            pages.append(page)
            points += sum(len(series.times) for series in page.series.values())
            if points > _MAX_POINTS:
                raise ValueError(
                    f"the query gives more than {_MAX_POINTS:,} points; shorten --since or lengthen --step"
                )
        if not points:
            raise ValueError(
                f"Prometheus at {query.server.shown} has no values for the query in the last "
                f"{self.since or _SINCE}"
            )
        by_series = options.by is not None or len({name for page in pages for name in page.series}) > 1
        table = query.table(pages, by_series=by_series)
        table.warnings += [*query.cautions(), *sorted({text for page in pages for text in page.warnings})]
        if unscraped := sum(page.unscraped for page in pages):
            table.warnings.append(unscraped_warning(unscraped))
        return table, table_options(options, by_series=by_series)


def with_prometheus_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces a command's `server: PrometheusOptions` parameter by those options."""

    @functools.wraps(command)
    def run(*positional: Any, **arguments: Any) -> None:
        server = PrometheusOptions(
            **{item.name: arguments.pop(item.name) for item in fields(PrometheusOptions)}
        )
        command(*positional, server=server, **arguments)

    own = inspect.signature(command, eval_str=True).parameters
    added = inspect.signature(PrometheusOptions).parameters.values()
    parameters = [own[name] for name in own if name != "server"]
    parameters += [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in added]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
