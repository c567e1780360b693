"""`queuewatch watch`, and reading from a server.

A source (`log_source` or `poll_source`) gives rows to the `watcher`, which feeds the monitor of each of its
`queues` and hands their `events` to the `outlet`: standard output and the `receivers`. `state` keeps what
`saved` describes, and `metrics` serves the numbers.
"""
