"""The tools whose columns' names alone would mislead. A new one is an entry in `_TOOLS`."""

from __future__ import annotations

from ..options import Hint
from ..table import Table

#: For each tool, the columns that give it away, each with a role and a unit. A "?" marks one that
#: may be absent.
_TOOLS = {
    "BullMQ": "timestamp:arrival processedOn:start ?finishedOn:departure",
    "Caddy": "ts:time duration:latency:s request.method ?bytes_read",
    "Envoy": "start_time:time duration:latency:ms response_flags ?upstream_service_time",
    "Traefik": "StartUTC:time Duration:latency:ns ?time ?StartLocal",
    "IIS": "time-taken:latency:ms cs-method s-ip",
    "CloudFront": "time-taken:latency:s x-edge-location",
    "nginx": "request_time:latency:s ?upstream_response_time ?upstream_connect_time ?time_local:time",
    "Kubernetes": "metadata.creationTimestamp:arrival status.startTime:start "
    "?status.completionTime:departure",
    "Amazon Connect": "Queue.EnqueueTimestamp:arrival ?Agent.ConnectedToAgentTimestamp:start "
    "DisconnectTimestamp:departure",
}


def add_hints(table: Table) -> None:
    """Gives a known tool's columns their roles. No role is then guessed for its other columns."""
    for tool, text in _TOOLS.items():
        hints = {}
        for entry in text.split():
            path, *meaning = entry.removeprefix("?").split(":")
            names = [name for name in table.samples if name == path or name.endswith(f".{path}")]
            if names:
                hints[min(names, key=len)] = Hint(*meaning or ["ignore"])
            elif not entry.startswith("?"):
                break
        else:
            table.format = f"{tool} {table.format}"
            if {"time", "arrival"} & {hint.role for hint in hints.values()}:
                table.hints = dict.fromkeys(table.samples, Hint("ignore"))
            table.hints |= hints
            return
