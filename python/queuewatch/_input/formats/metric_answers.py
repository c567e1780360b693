"""The JSON in which stores of metrics answer a query over a range of time."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import polars as pl

from ..grammar import tidy
from ..names import metric_role, says_counter
from ..options import Hint, InputOptions, option
from .records import text_series
from .series import Answer, Series, check_count, with_hint

#: Successive steps of independent counts have a correlation of -0.5, and those of a random walk 0.
_LEVEL_CORRELATION = -0.35
_LEVEL_SAMPLES = 2000
_NO_DEPTH = re.compile(r"rate|increase|_per_|_sum$|workers|consumers|servers|threads")

_CLOUDWATCH_UNITS = {
    "Seconds": Hint("latency", "s"),
    "Milliseconds": Hint("latency", "ms"),
    "Microseconds": Hint("latency", "us"),
    "Count/Second": Hint("value", "s", "rate"),
    "Count": Hint("value"),
    "None": Hint("value"),
}


def _series(metric: Any, labels: dict[str, Any], pairs: list[Any], time: int = 0) -> Series:
    text = {key: value for key, value in labels.items() if key != "__name__"}
    return Series(str(metric or ""), text, [pair[time] for pair in pairs], [pair[1 - time] for pair in pairs])


def _is_level(values: list[Any]) -> bool:
    """Whether whole numbers rise and fall, and each stays near the one before, as a depth does."""
    numbers = text_series(values[:_LEVEL_SAMPLES]).cast(pl.Float64, strict=False).to_numpy()
    steps = np.diff(numbers[np.abs(numbers) < 1e15])
    if (steps % 1).any() or np.sum(steps < 0) <= np.count_nonzero(steps) / 5:
        return False
    return bool(steps[1:] @ steps[:-1] > _LEVEL_CORRELATION * (steps @ steps))


def _mark_gauges(series: list[Series], options: InputOptions) -> list[str]:
    """Prometheus stores no counts of intervals, so a name such as enqueued_jobs may be a depth's."""
    if options.measure or options.columns().keys() - {"time", "by"}:
        return []
    metrics: dict[str, list[Series]] = {}
    for one in series:
        metrics.setdefault(one.metric, []).append(one)
    warnings = []
    for name, own in metrics.items():
        is_known = metric_role(name) == "depth" or says_counter(name) or _NO_DEPTH.search(name)
        if (
            not is_known
            and with_hint(own[0]).hint == Hint("value")
            and any(_is_level(one.values) for one in own[:10])
        ):
            for one in own:
                one.hint = Hint("depth")
            warnings.append(
                f"Read {name or 'value'!r} as a depth, since it moves like one; "
                f"if it counts arrivals, give {option('count', name or 'value')}."
            )
    return warnings


def _prometheus(document: Any, options: InputOptions) -> Answer | None:
    if document.get("status") == "error" and "errorType" in document:
        raise ValueError(f"Prometheus answered with an error: {str(document.get('error'))[:300]!r}")
    data = document.get("data", document)
    if {"metric", "values"} <= document.keys() and isinstance(document["metric"], dict):
        # One series alone, as promtool prints it, or with its times apart, as VictoriaMetrics exports it.
        values, times = document["values"], document.get("timestamps")
        pairs = values if times is None else list(zip(times, values, strict=False))
        data = {"resultType": "matrix", "result": [{"metric": document["metric"], "values": pairs}]}
    if not isinstance(data, dict) or "resultType" not in data:
        return None
    if data["resultType"] != "matrix":
        raise ValueError(
            f"the answer is a {str(data['resultType'])[:20]!r}, not series over time; "
            "query /api/v1/query_range with a start, an end and a step"
        )
    check_count(len(data["result"]))
    if any("histograms" in one for one in data["result"]):
        raise ValueError(
            "the answer holds native histograms; query histogram_count() or histogram_avg() of them"
        )
    series = [_series(one["metric"].get("__name__"), one["metric"], one["values"]) for one in data["result"]]
    warnings = [f"Prometheus warned: {str(text)[:300]!r}." for text in document.get("warnings") or []]
    return Answer("Prometheus JSON", series, warnings + _mark_gauges(series, options))


def _cloudwatch_data(document: Any, options: InputOptions) -> Answer | None:
    if "MetricDataResults" not in document:
        return None
    series, status = [], {}
    for one in document["MetricDataResults"]:
        if len(one["Timestamps"]) != len(one["Values"]):
            raise TypeError("Timestamps and Values differ in length")
        # With several queues, a label is the dimensions and then the metric.
        label = tidy(str(one.get("Label") or one["Id"]))
        queue, _, metric = label.rpartition(" ")
        queue, metric = (queue, metric) if re.fullmatch("(?:[A-Z][a-z]+){2,}", metric) else ("", label)
        labels = {"Label": queue} if queue else {}
        series.append(
            Series(metric, labels, one["Timestamps"], one["Values"], aliases=(label, str(one["Id"])))
        )
        status[str(one["Id"]), label] = one.get("StatusCode", "Complete")
    if len({label for _, label in status}) < len(status):
        for one in series:
            one.labels["Id"] = one.aliases[1]
    partial = sorted({label for (_, label), code in status.items() if code != "Complete"})
    warnings = [f"CloudWatch marks {label!r} as incomplete; fetch the remaining pages." for label in partial]
    return Answer("CloudWatch JSON", series, warnings)


def _cloudwatch_statistics(document: Any, options: InputOptions) -> Answer | None:
    if "Datapoints" not in document:
        return None
    points, metric = document["Datapoints"], str(document.get("Label", ""))
    if not points:
        return Answer("CloudWatch JSON", [])
    points = [point | point.get("ExtendedStatistics", {}) for point in points]
    present = [key for key in points[0] if key not in ("Timestamp", "Unit", "ExtendedStatistics")]
    named = [key for key in present if key.lower() in map(str.lower, options.columns().values())]
    unit = points[0].get("Unit", "None")
    hint = _CLOUDWATCH_UNITS.get(unit)
    if hint is None and not named:
        raise ValueError(f"the metric {metric!r} is in {unit!r}, which measures neither jobs nor their times")
    # Only the sum over a period counts its arrivals, and a sum of depths or times means nothing.
    role = metric_role(metric)
    are_ones = (
        all(point.get("Average", point.get("Maximum", 1)) in (0, 1) for point in points) and "Sum" in present
    )
    is_flow = hint == Hint("value") and (role in ("count", "completions") or (role is None and are_ones))
    order = ["Sum"] if is_flow else ["Average", "Maximum", "Minimum", *present]
    statistic = next((key for key in named or order if key in present), None)
    if statistic is None:
        raise ValueError(f"only the Sum of {metric!r} counts jobs; export it with --statistics Sum")
    times, values = ([point.get(key) for point in points] for key in ("Timestamp", statistic))
    series = Series(metric, {}, times, values, hint or Hint("value"), (statistic, f"Datapoints.{statistic}"))
    return Answer(f"CloudWatch JSON ({statistic!r})", [series])


def _datadog(document: Any, options: InputOptions) -> Answer | None:
    found = document.get("series")
    if not (isinstance(found, list) and found and isinstance(found[0], dict) and "pointlist" in found[0]):
        return None
    series = []
    for one in found:
        tags = dict(tag.partition(":")[::2] for tag in str(one.get("scope", "")).split(","))
        series.append(_series(one.get("metric"), tags, one["pointlist"]))
        if ".as_rate()" in (expression := str(one.get("expression"))) or ".as_count()" in expression:
            series[-1].hint = Hint("value", measure="rate" if ".as_rate()" in expression else "count")
    return Answer("Datadog JSON", series)


def _graphite(document: Any, options: InputOptions) -> Answer | None:
    if not {"target", "datapoints"} <= document.keys():
        return None
    return Answer("Graphite JSON", [_series(document["target"], {}, document["datapoints"], time=1)])


def _influxql(document: Any, options: InputOptions) -> Answer | None:
    results = document.get("results")
    if not (
        isinstance(results, list)
        and results
        and isinstance(results[0], dict)
        and "statement_id" in results[0]
    ):
        return None
    series = []
    for one in (one for result in results for one in result.get("series", [])):
        for at, name in enumerate(one["columns"][1:], 1):
            pairs = [(row[0], row[at]) for row in one["values"]]
            series.append(_series(f"{one['name']}.{name}", one.get("tags", {}), pairs))
            series[-1].aliases = (name, one["name"])
    return Answer("InfluxDB JSON", series)


def _google(document: Any, options: InputOptions) -> Answer | None:
    found = document.get("timeSeries")
    if not (isinstance(found, list) and found and isinstance(found[0], dict) and "points" in found[0]):
        return None
    series = []
    for one in found:
        labels = one.get("resource", {}).get("labels", {}) | one["metric"].get("labels", {})
        values = (next(iter(point["value"].values()), None) for point in one["points"])
        pairs = list(zip((point["interval"]["endTime"] for point in one["points"]), values, strict=True))
        series.append(_series(one["metric"]["type"].rpartition("/")[2], labels, pairs))
        kinds = {"DELTA": Hint("value", measure="count"), "CUMULATIVE": Hint("value", measure="counter")}
        series[-1].hint = kinds.get(
            one.get("metricKind"), Hint("depth" if "undelivered" in series[-1].metric else "value")
        )
        series[-1].aliases = ("int64Value", "doubleValue")
    return Answer("Google Cloud Monitoring JSON", series)


_READERS = (_prometheus, _cloudwatch_data, _cloudwatch_statistics, _datadog, _graphite, _influxql, _google)


def read(documents: list[Any], options: InputOptions) -> Answer | None:
    """The series in the pages of an answer, or None if the documents are no such thing."""
    pages = documents[0] if len(documents) == 1 and isinstance(documents[0], list) else documents
    whole = None
    for page in pages:
        try:
            answers = (reader(page, options) for reader in _READERS if isinstance(page, dict))
            answer = next(filter(None, answers), None)
        except (KeyError, IndexError, TypeError, AttributeError) as error:
            raise ValueError(
                f"the JSON begins like an export of metrics, but is not whole: {error!r}"
            ) from None
        if answer is None:
            if whole is not None:
                raise ValueError(f"the file holds {whole.format} and then other JSON")
            return None
        whole = whole or Answer(answer.format, [])
        whole.series += answer.series
        whole.warnings += answer.warnings
        check_count(len(whole.series))
    return whole


def is_answer(record: dict[str, Any]) -> bool:
    """Whether an object that fills one line is an answer, and not a line of a log."""
    try:
        return read([record], InputOptions()) is not None
    except ValueError:
        return True
