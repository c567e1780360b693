"""The tools whose columns' names alone would mislead. A new one is an entry in `_TOOLS`."""

from __future__ import annotations

from ..options import Hint
from ..table import Table

#: The columns that give each tool away, as "name:role:unit". One after a "?" may be absent, and one
#: without a role is never guessed at. A name may be the end of a path.
_TOOLS = {
    "Airflow": "dag_id, queued_when:arrival, start_date:start, end_date:departure",
    "Amazon Connect": "Queue.EnqueueTimestamp:arrival, Agent.ConnectedToAgentTimestamp:start, "
    "DisconnectTimestamp:departure",
    "Amazon Connect search": "Enqueue timestamp:arrival, Connected to agent timestamp:start, "
    "Disconnect timestamp:departure",
    "BullMQ": "timestamp:arrival, processedOn:start, ?finishedOn:departure",
    "Caddy": "ts:time, duration:latency:s, request.remote_ip",
    "CloudFront": "time-taken:latency:s, x-edge-location",
    "Elastic Common Schema": "@timestamp:time, event.duration:latency:ns",
    "Elasticsearch": "key_as_string:time, key, doc_count:count",
    "Envoy": "start_time:time, duration:latency:ms, response_flags",
    "Google Cloud": "timestamp:time, httpRequest.latency:latency",
    "Grafana": "Series:by, Time:time, Value:value",
    "HAR": "entries.startedDateTime:time, entries.time:latency:ms",
    "IIS": "time-taken:latency:ms, cs-method, s-ip",
    "Kubernetes": "metadata.creationTimestamp:arrival, status.startTime:start, "
    "?status.completionTime:departure",
    "Lograge": "duration:latency:ms, view, db",
    "nginx": "request_time:latency:s, upstream_response_time, ?upstream_connect_time",
    "OpenTelemetry": "startTimeUnixNano:arrival, endTimeUnixNano:departure",
    "RabbitMQ": "messages_ready:depth, messages, ?messages_unacknowledged",
    "RabbitMQ samples": "messages_details.samples.timestamp:time, messages_details.samples.sample:depth",
    "Traefik": "StartUTC:time, Duration:latency:ns",
}


def add_hints(table: Table) -> None:
    """Gives a known tool's columns their roles. If its time is among them, no other role is guessed."""
    for tool, text in _TOOLS.items():
        hints = {}
        for entry in text.split(", "):
            path, *meaning = entry.removeprefix("?").split(":")
            if names := [name for name in table.samples if name == path or name.endswith(f".{path}")]:
                hints[min(names, key=len)] = Hint(*meaning or ["ignore"])
            elif not entry.startswith("?"):
                break
        else:
            table.format = f"{tool} {table.format}"
            if {"time", "arrival"} & {hint.role for hint in hints.values()}:
                table.hints = dict.fromkeys(table.samples, Hint("ignore"))
            table.hints |= hints
            return
