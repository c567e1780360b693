"""The watcher's numbers, for Prometheus."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

if TYPE_CHECKING:
    from .watcher import Watcher

#: What each kind of log will watch, so that its series exist while the baseline is learnt.
_SIGNALS = {
    "events": ("arrival_rate", "service_time"),
    "arrivals": ("arrival_rate",),
    "lengths": ("utilization",),
    "counts": ("arrival_rate",),
    "depth": ("queue_depth",),
    "latencies": ("response_time",),
}
_BAND = {
    "queuewatch_expected": "The level that is expected now.",
    "queuewatch_expected_low": "The lower edge of the band around the expected level.",
    "queuewatch_expected_high": "The upper edge of the band around the expected level.",
}


def _gauge(name: str, text: str, labels: list[str]) -> GaugeMetricFamily:
    return GaugeMetricFamily(name, text, labels=labels)


class _Metrics(Collector):
    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher

    def collect(self) -> Iterator[Metric]:
        yield from self._of_queues()
        yield from self._of_receivers()
        watcher = self._watcher
        yield CounterMetricFamily("queuewatch_skipped_lines", "Bad lines since the start.", watcher.skipped)
        up = "source" not in watcher.outlet.active
        yield GaugeMetricFamily("queuewatch_source_up", "0 while the source gives nothing to watch.", up)

    def _of_queues(self) -> Iterator[Metric]:
        watcher = self._watcher
        of_queue = ["queue"] if watcher.several else []
        of_signal = [*of_queue, "signal"]
        share = "The statistic as a share of its limit; 1 in an episode."
        statistic = _gauge("queuewatch_statistic", share, of_signal)
        limit = _gauge("queuewatch_limit", "The statistic that raises an alarm.", of_signal)
        in_episode = _gauge("queuewatch_in_episode", "1 while an episode is open.", of_signal)
        band = [_gauge(name, text, of_signal) for name, text in _BAND.items()]
        alarms = CounterMetricFamily("queuewatch_alarms", "Episodes that have opened.", labels=of_signal)
        rows = CounterMetricFamily("queuewatch_observations", "Rows taken.", labels=of_queue)
        learning = _gauge("queuewatch_learning", "1 until the baseline is learnt.", of_queue)
        opened = {(one.get("queue", ""), one.get("signal")) for one in list(watcher.outlet.active.values())}
        awaited = dict.fromkeys(
            watcher.saved.settings.get("signals") or _SIGNALS.get(watcher.reader.kind or "", ()), 0.0
        )
        for name, queue in list(watcher.queues.items()):
            labels, monitor = [name] if of_queue else [], queue.monitor
            rows.add_metric(labels, monitor.observations)
            learning.add_metric(labels, monitor.learning)
            for signal, value in (monitor.statistics or awaited).items():
                statistic.add_metric([*labels, signal], value)
                limit.add_metric([*labels, signal], 1)
                in_episode.add_metric([*labels, signal], (name, signal) in opened)
                alarms.add_metric([*labels, signal], queue.alarms[signal])
            for signal, levels in monitor.expected.items():
                for family, level in zip(band, levels, strict=True):
                    if not math.isnan(level):
                        family.add_metric([*labels, signal], level)
        yield from (statistic, limit, in_episode, *band, alarms, rows, learning)

    def _of_receivers(self) -> Iterator[Metric]:
        label = ["receiver"]
        waiting = _gauge("queuewatch_undelivered_events", "Events that wait for a receiver.", label)
        failures = CounterMetricFamily("queuewatch_delivery_failures", "Requests that failed.", labels=label)
        dropped = CounterMetricFamily("queuewatch_dropped_events", "Events that were given up.", labels=label)
        for receiver in self._watcher.outlet.receivers:
            waiting.add_metric([receiver.name], receiver.undelivered)
            failures.add_metric([receiver.name], receiver.failures)
            dropped.add_metric([receiver.name], receiver.dropped)
        yield from (waiting, failures, dropped)


def serve(watcher: Watcher, host: str, port: int) -> int:
    """Serves from a thread that ends with the process, and gives the port."""
    registry = CollectorRegistry()
    registry.register(_Metrics(watcher))
    try:
        return start_http_server(port, host, registry)[0].server_port
    except (OSError, UnicodeError) as error:
        raise OSError(f"cannot serve metrics on {host!r}, port {port}: {error}") from None
