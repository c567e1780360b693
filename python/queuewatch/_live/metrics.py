"""The watcher's numbers, for Prometheus."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from .pipes import say

if TYPE_CHECKING:
    from .watcher import Watcher

#: What each kind of log will watch, so that its series exist while the baseline is learnt.
_SIGNALS = {
    "events": ("arrival_rate", "service_time"),
    "arrivals": ("arrival_rate",),
    "lengths": ("utilization",),
    "counts": ("arrival_rate",),
    "depth": ("queue_depth",),
}


class _Metrics(Collector):
    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher

    def collect(self) -> Iterator[Metric]:
        watcher, reader = self._watcher, self._watcher.reader
        of_queue = ["queue"] if watcher.options.by else []
        of_signal = [*of_queue, "signal"]
        statistic = GaugeMetricFamily(
            "queuewatch_statistic",
            "The statistic as a share of its limit; 1 in an episode.",
            labels=of_signal,
        )
        limit = GaugeMetricFamily("queuewatch_limit", "The statistic that raises an alarm.", labels=of_signal)
        alarms = CounterMetricFamily("queuewatch_alarms", "Episodes that have opened.", labels=of_signal)
        rows = CounterMetricFamily("queuewatch_observations", "Rows taken.", labels=of_queue)
        learning = GaugeMetricFamily(
            "queuewatch_learning", "1 until the baseline is learnt.", labels=of_queue
        )
        for name, queue in list(watcher.queues.items()):
            labels = [name] if of_queue else []
            rows.add_metric(labels, queue.monitor.observations)
            learning.add_metric(labels, queue.monitor.learning)
            expected = dict.fromkeys(_SIGNALS[reader.form.kind] if reader else (), 0.0)
            for signal, share in (queue.monitor.statistics or expected).items():
                statistic.add_metric([*labels, signal], share)
                limit.add_metric([*labels, signal], 1)
                alarms.add_metric([*labels, signal], queue.alarms[signal])
        yield from (statistic, limit, alarms, rows, learning)
        yield CounterMetricFamily("queuewatch_skipped_lines", "Bad lines since the start.", watcher.skipped)


def serve(watcher: Watcher, host: str, port: int) -> None:
    """Serves from a thread that ends with the process."""
    registry = CollectorRegistry()
    registry.register(_Metrics(watcher))
    try:
        server = start_http_server(port, host, registry)[0]
    except (OSError, UnicodeError) as error:
        raise OSError(f"cannot serve metrics on {host!r}, port {port}: {error}") from None
    if port == 0:
        say(f"serving metrics on port {server.server_port}")
