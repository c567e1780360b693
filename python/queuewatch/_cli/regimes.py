"""`queuewatch regimes`: the two rates that arrivals alternate between."""

from typing import Annotated, Any

import numpy as np
import typer

from .. import _checks
from .._input import InputOptions, Log, load
from .._mmpp import MMPPFit, fit_mmpp
from .._mmpp.result import METHODS
from .._report.words import counted, duration, figure, level_unit, moment
from .account import print_accounts
from .options import FORM_OPTIONS, File, with_input_options

_STATES = ("busy", "quiet")
_SEGMENTS_SHOWN = 10
_CUSUM = "CUSUM methods"


@with_input_options("arrival", "date", "by", *FORM_OPTIONS)
def command(
    file: File,
    *,
    options: InputOptions,
    method: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(METHODS)}.")] = "em",
    lag: Annotated[
        int | None, typer.Option(help="How many gaps back the lagged CUSUM looks.", rich_help_panel=_CUSUM)
    ] = None,
    drift: Annotated[
        float | None, typer.Option(help="The change in the gap that it ignores.", rich_help_panel=_CUSUM)
    ] = None,
    limit: Annotated[
        float | None, typer.Option(help="The sum at which a switch is declared.", rich_help_panel=_CUSUM)
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every segment.")] = False,
) -> None:
    """Find the two rates that arrivals alternate between, and when each held.

    FILE holds arrival times.
    """
    chosen = _checks.choice("--method", method, METHODS)
    logs = load(file, options)
    warnings = list(dict.fromkeys(warning for log in logs for warning in log.warnings))
    accounts = []
    for log in logs:
        if log.time is None or log.kind not in ("events", "arrivals", "latencies"):
            raise ValueError(
                f"regimes needs the time of each arrival, but this is a log of {log.kind}. Name the times "
                "with --arrival COLUMN, or try queuewatch changepoint"
            )
        whose = "" if log.name is None else f" of {log.name!r}"
        try:
            fit = fit_mmpp(log.time, chosen, lag=lag, drift=drift, limit=limit)
        except ValueError as error:
            if len(logs) == 1:
                raise
            warnings.append(f"Left out the arrivals{whose}: {error}")
            continue
        if fit.converged is False:
            warnings.append(f"The fit{whose} did not converge: the arrivals say little about two states.")
        accounts.append((_record(log, fit) if as_json else {}, _describe(log, fit, whose)))
    print_accounts("regimes", accounts, warnings, as_json)


def _record(log: Log, fit: MMPPFit) -> dict[str, Any]:
    segments = fit.segments
    bounds = [log.clock.format(time) for time in np.append(segments.start, segments.end[-1]).tolist()]
    rows = zip(bounds[:-1], bounds[1:], segments.state.tolist(), segments.events.tolist(), strict=True)
    return {
        "queue": log.name,
        "method": fit.method,
        "observations": len(log),
        "ties": fit.ties,
        "rates": fit.rates,
        "switching_rates": fit.switching_rates,
        "standard_errors": fit.standard_errors and fit.standard_errors._asdict(),
        "log_likelihood": fit.log_likelihood,
        "converged": fit.converged,
        "poisson": fit.poisson and {**fit.poisson._asdict(), "rejected": fit.poisson.rejected},
        "settings": fit.settings and fit.settings._asdict(),
        "switch_times": bounds[1:-1],
        "segments": [dict(zip(("start", "end", "state", "events"), row, strict=True)) for row in rows],
    }


def _describe(log: Log, fit: MMPPFit, whose: str) -> str:
    clock, segments, arrivals = log.clock, fit.segments, f"The {len(log):,} arrivals{whose}"
    lengths = segments.end - segments.start
    if fit.rates[0] == fit.rates[1] or (fit.poisson is not None and not fit.poisson.rejected):
        rate = (len(log) - 1) / float(lengths.sum())
        scale, unit = level_unit("arrival_rate", rate, clock)
        return f"{arrivals} show no second regime. Their rate is {figure(scale * rate)} {unit}."

    scale, unit = level_unit("arrival_rate", fit.rates[0], clock)
    lines = [f"{arrivals} show two regimes, in {counted(len(segments), 'segment')}."]
    for state, name in enumerate(_STATES):
        errors, ending = fit.standard_errors, fit.switching_rates[state]
        error = "" if errors is None else f" ± {figure(scale * errors.rates[state])}"
        stay = f", for {duration(1 / ending, clock)} on average" if ending > 0 else ""
        share = lengths[segments.state == state].sum() / lengths.sum()
        lines.append(
            f"  {name:<6}{figure(scale * fit.rates[state])}{error} {unit}{stay}; {share:.0%} of the time"
        )
    if fit.poisson is not None:
        lines.append(f"  Two rates fit better than one, by {figure(fit.poisson.bic_difference)} in BIC.")
        if fit.rates[0] < 2 * fit.switching_rates[0]:
            lines.append(
                "  The busy spells are small groups of arrivals. For slower swings try --method mean_cusum."
            )

    shown: _checks.Integers = np.arange(len(segments))
    if len(shown) > _SEGMENTS_SHOWN:
        busy = shown[segments.state == 0]
        shown = np.sort(busy[np.argsort(-lengths[busy])[:_SEGMENTS_SHOWN]])
    lines += [
        "",
        "Segments:" if len(shown) == len(segments) else "The longest busy segments (--json lists all):",
    ]
    lines += [
        f"  {_STATES[segments.state[row]]:<6}{moment(segments.start[row], clock)} to "
        f"{moment(segments.end[row], clock)}, {counted(segments.events[row], 'arrival')}"
        for row in shown.tolist()
    ]
    return "\n".join(lines)
