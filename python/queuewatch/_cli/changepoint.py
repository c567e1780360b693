"""`queuewatch changepoint`: when the load changed, and from what to what."""

from typing import Annotated, Any

import typer

from .. import _checks
from .._change_point import LIKELIHOODS
from .._input import InputOptions
from .._report.words import SIGNAL_NAMES, counted, figure, level_unit, moment
from .account import print_accounts
from .options import File, with_input_options
from .series import Series, read_series

_TITLES = {
    **SIGNAL_NAMES,
    "time_in_system": "time in the system",
    "duration": "mean duration",
    "count": "mean count",
}

#: The log Bayes factors from which the evidence is strong (20 to 1) and positive (3 to 1).
_STRONG, _POSITIVE = 3.0, 1.1


@with_input_options()
def command(
    file: File,
    *,
    options: InputOptions,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="Read this column alone, as durations or counts.")
    ] = None,
    likelihood: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help=f"What the values are: {', '.join(LIKELIHOODS)}. Found by default."
        ),
    ] = None,
    coverage: Annotated[float, typer.Option(help="The probability that each interval holds.")] = 0.95,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Find when the load changed, and from what to what.

    FILE is a log that `monitor` reads, or a bare column of durations or counts.
    """
    chosen = None if likelihood is None else _checks.choice("--likelihood", likelihood, LIKELIHOODS)
    found, warnings = read_series(file, options, column, chosen)
    accounts = []
    for series in found:
        try:
            record = _weigh(series, coverage, warnings)
        except ValueError as error:
            if len(found) == 1 or not 0 < coverage < 1:
                raise
            warnings.append(f"Left out the {_title(series)}: {error}")
        else:
            accounts.append((record, _describe(series, record)))
    print_accounts("changes", accounts, warnings, as_json)


def _title(series: Series) -> str:
    return _TITLES[series.signal] + ("" if series.queue is None else f" of {series.queue!r}")


def _weigh(series: Series, coverage: float, warnings: list[str]) -> dict[str, Any]:
    posterior = series.posterior()
    if posterior._plainly_correlated and not series.correlated and series.likelihood != "independent":
        warnings.append(
            f"One change does not explain the {_title(series)} (neighbours keep a correlation of "
            f"{posterior.correlation:.2f}), so the intervals are too narrow. Try queuewatch monitor."
        )
    estimate, taus = posterior.estimate(), (posterior.mode, *posterior.interval(coverage))
    rows = [series.row(tau) for tau in taus]
    times = [None if series.log is None else series.log.time_of(row) for row in rows]
    return {
        "queue": series.queue,
        "signal": series.signal,
        "likelihood": series.likelihood,
        "observations": posterior.observations,
        "coverage": coverage,
        "change_index": rows[0],
        "change_index_interval": rows[1:],
        "change_time": times[0],
        "change_time_interval": None if times[0] is None else times[1:],
        "before": series.shown(estimate.before),
        "before_interval": sorted(map(series.shown, posterior.interval(coverage, of="before"))),
        "after": series.shown(estimate.after),
        "after_interval": sorted(map(series.shown, posterior.interval(coverage, of="after"))),
        "log_bayes_factor": posterior.log_bayes_factor,
        "change_probability": posterior.change_probability,
    }


def _describe(series: Series, record: dict[str, Any]) -> str:
    log, scale, unit = series.log, 1.0, ""
    if log is not None:
        signal = "service_time" if series.signal == "time_in_system" else series.signal
        scale, unit = level_unit(signal, record["before"], log.clock)

    def place(row: int) -> str:
        return (
            moment(row, None) if log is None or log.time is None else moment(float(log.time[row]), log.clock)
        )

    def level(side: str) -> str:
        value, low, high = (figure(scale * each) for each in (record[side], *record[f"{side}_interval"]))
        return f"{value} {unit}".rstrip() + f" ({share}: {low} to {high})"

    share, evidence = f"{100 * record['coverage']:g}%", record["log_bayes_factor"]
    moved = "rose" if record["after"] > record["before"] else "fell"
    when = place(record["change_index"])
    if evidence >= _STRONG:
        verdict = f"The {_title(series)} {moved} at {when}."
    elif evidence >= _POSITIVE:
        verdict = f"The {_title(series)} probably {moved} at {when}."
    else:
        verdict = f"No clear change in the {_title(series)}. If there is one, it is most likely at {when}."
    earliest, latest = map(place, record["change_index_interval"])
    chance = record["change_probability"]
    return (
        f"{verdict}\n"
        f"  when      {earliest} to {latest} ({share})\n"
        f"  before    {level('before')}\n"
        f"  after     {level('after')}\n"
        f"  evidence  {'over 99%' if chance > 0.99 else f'{chance:.0%}'} for one change against none, "
        f"from {counted(record['observations'], 'observation')} read as {record['likelihood']}"
    )
