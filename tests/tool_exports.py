"""Simulated jobs and polls, written as various tools export them. The tests and a benchmark share this."""

import bz2
import csv
import gzip
import io
import json
import lzma
import sqlite3
import sys
import tarfile
import tempfile
import zipfile
from contextlib import closing
from datetime import datetime, timezone
from importlib import import_module
from pathlib import Path

import numpy as np

ORIGIN = 1_717_200_000
ISO, SQL, CLF = "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S", "%d/%b/%Y:%H:%M:%S +0000"
NAMES = ["created_at", "started_at", "finished_at"]
zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def simulate(size):
    """Rows of arrival, start and departure in whole epoch seconds, with some waits of zero."""
    rng = np.random.default_rng(size)
    steps = [
        np.cumsum(rng.integers(1, 30, size) ** 2 // 20 + 1),
        rng.integers(0, 9, size),
        rng.integers(1, 90, size),
    ]
    return (ORIGIN + np.cumsum(steps, axis=0).T).tolist()


def at(time, form=ISO):
    return datetime.fromtimestamp(time, timezone.utc).strftime(form)


def text(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def table(rows, delimiter=","):
    csv.writer(content := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerows(rows)
    return content.getvalue().encode()


def json_lines(records):
    return text(map(json.dumps, records))


def document(value, indent=None):
    return json.dumps(value, indent=indent).encode()


def events(jobs, *states):
    """(time, job, state) in time order. There is a state for each of the three times, or None."""
    found = [
        (time, job, state) for job, row in enumerate(jobs) for time, state in zip(row, states, strict=True)
    ]
    return sorted((event for event in found if event[2]), key=lambda event: event[0])


def records(jobs, names=NAMES):
    return [dict(zip(names, map(at, row), strict=True)) for row in jobs]


def plain(jobs):
    return table([NAMES, *(map(at, row) for row in jobs)])


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def tarred(members, mode="w"):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode=mode) as archive:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return content.getvalue()


def database(jobs, script=""):
    with tempfile.TemporaryDirectory() as folder:
        with closing(sqlite3.connect(path := Path(folder, "jobs.db"))) as base:
            base.executescript(f"create table jobs (id integer primary key, {', '.join(NAMES)}); {script}")
            base.executemany(
                "insert into jobs values (null, ?, ?, ?)", ([at(t, SQL) for t in row] for row in jobs)
            )
            base.commit()
        return path.read_bytes()


def boxed(jobs, top, under, bottom, edge, bar, types=()):
    """A SQL shell's table. Each rule is its left end, its line, its joint and its right end."""

    def rule(marks):
        return [marks[0].strip() + marks[2].join([marks[1] * 21] * 3) + marks[3].strip()] if marks else []

    def line(cells):
        return edge + bar.join(f" {cell:19} " for cell in cells) + edge

    body = (line(at(time, SQL) for time in row) for row in jobs)
    return text([*rule(top), line(NAMES), *[line(types)] * bool(types), *rule(under), *body, *rule(bottom)])


def sacct(jobs):
    yield ["JobID", "JobName", "Partition", "Submit", "Start", "Elapsed", "State"]
    for job, (arrival, start, end) in enumerate(jobs):
        job = f"{100 + job // 4}_{job % 4}"
        submit, begin, elapsed = at(arrival)[:-1], at(start)[:-1], at(end - start, "%H:%M:%S")
        yield [job, "fit", "cpu", submit, begin, elapsed, "COMPLETED"]
        yield from (
            [f"{job}.{step}", step, "", begin, begin, elapsed, "COMPLETED"] for step in ("batch", "0")
        )


def aligned(rows, align):
    rows = [[format(cell, f"{align}19") for cell in row] for row in rows]
    return text(map(" ".join, [rows[0], ["-" * 19] * len(rows[0]), *rows[1:]]))


def celery(jobs):
    yield {"type": "worker-online", "hostname": "w1", "timestamp": ORIGIN, "pid": 7}
    for time, job, state in events(jobs, "received", "started", "succeeded"):
        own = {"name": "shop.mail", "eta": None, "root_id": f"r{job // 3}"} if state == "received" else {}
        base = {"hostname": "w1", "timestamp": float(time), "local_received": time + 0.25, "pid": 7}
        yield {"type": f"task-{state}", "uuid": f"{job:032x}", **base, **own}


def asterisk(jobs):
    yield f"{ORIGIN}|NONE|NONE|NONE|QUEUESTART|"
    for time, job, state in events(
        jobs, "NONE|ENTERQUEUE||555|1", "SIP/1|CONNECT|3|1.2|1", "SIP/1|COMPLETEAGENT|3|9|1"
    ):
        yield f"{time}|{ORIGIN}.{job}|sales|{state}"
        if "ENTER" in state:
            yield f"{time}|{ORIGIN}.{job}|sales|SIP/2|RINGNOANSWER|0"


def swf(jobs):
    yield from ("; Version: 2.2", f"; UnixStartTime: {ORIGIN}", ";")
    for job, (a, s, d) in enumerate(jobs, 1):
        yield f"{job:6} {a - ORIGIN:8} {s - a:5} {d - s:6} 4 -1 -1 4 3600 -1 1 3 1 -1 1 -1 -1 -1"


def pbs(jobs):
    for time, job, kind in events(jobs, "Q", "S", "E"):
        a, s, d = jobs[job]
        rest = f"user=u group=g queue=batch ctime={a} qtime={a} etime={a} start={s} exec_host=n/0"
        rest = {"Q": "queue=batch", "S": rest, "E": f"{rest} session=1 end={d} Exit_status=0"}[kind]
        yield f"{at(time, '%m/%d/%Y %H:%M:%S')};{kind};{job}.head;{rest}"


#: Exports from which the three times of each job can be had, and the options that they need.
JOBS = {
    "csv": (plain, {}),
    "gzip": (lambda jobs: gzip.compress(plain(jobs)), {}),
    "bzip2": (lambda jobs: bz2.compress(plain(jobs)), {}),
    "xz": (lambda jobs: lzma.compress(plain(jobs), preset=1), {}),
    "zstd": (lambda jobs: zstd.compress(plain(jobs)), {}),
    "zip": (lambda jobs: zipped({"README.txt": "a,b", "d/jobs.csv": plain(jobs), "__MACOSX/._j": "x"}), {}),
    "tar.gz": (lambda jobs: tarred({"./._jobs.csv": b"x", "./jobs.csv": plain(jobs)}, "w:gz"), {}),
    "gzip in tar in zip": (lambda jobs: zipped({"a.tar": tarred({"a.gz": gzip.compress(plain(jobs))})}), {}),
    "sqlite": (lambda jobs: database(jobs, "create table users (name); insert into users values ('a')"), {}),
    "psql": (lambda jobs: boxed(jobs, "", " -+ ", "", "", "|") + text([f"({len(jobs)} rows)", ""]), {}),
    "mysql": (lambda jobs: boxed(jobs, *["+-++"] * 3, "|", "|") + b"9 rows in set (0.01 sec)\n", {}),
    "sqlite box": (lambda jobs: boxed(jobs, "┌─┬┐", "├─┼┤", "└─┴┘", "│", "│"), {}),
    "duckdb": (lambda jobs: boxed(jobs, "┌─┬┐", "├─┼┤", "└─┴┘", "│", "│", ["timestamp"] * 3), {}),
    "markdown": (lambda jobs: boxed(jobs, "", "|-||", "", "|", "|"), {}),
    "sqlite column": (lambda jobs: aligned([NAMES, *([at(t, SQL) for t in row] for row in jobs)], "<"), {}),
    "sacct -P": (lambda jobs: table(sacct(jobs), "|"), {}),
    "sacct": (lambda jobs: aligned(sacct(jobs), ">"), {}),
    "swf": (lambda jobs: text(swf(jobs)), {}),
    "pbs": (lambda jobs: text(pbs(jobs)), {}),
    "json lines": (lambda jobs: json_lines(records(jobs)), {}),
    "nested json lines": (
        lambda jobs: json_lines({"tags": ["a"], "job": {"t": row}} for row in records(jobs)),
        {},
    ),
    "jq without -c": (lambda jobs: b"\n".join(document(row, 2) for row in records(jobs)), {}),
    "json positions": (
        lambda jobs: json_lines({"marks": [{"t": time} for time in row]} for row in jobs),
        {"arrival": "marks[0].t", "start": "marks.1.t", "departure": "marks.-1.t"},
    ),
    "json through an array": (
        lambda jobs: json_lines({"created": a, "tries": [{"from": s, "to": d}]} for a, s, d in jobs),
        {"start": "tries.from", "departure": "tries[].to"},
    ),
    "wrapper": (
        lambda jobs: document(
            {"fetched_at": at(ORIGIN), "links": [{"a": 1}], "data": {"jobs": records(jobs)}}, 1
        ),
        {},
    ),
    "wrapper on one line": (lambda jobs: document({"fetched_at": at(ORIGIN), "jobs": records(jobs)}), {}),
    "pages": (
        lambda jobs: json_lines(
            {"fetched_at": at(ORIGIN), "jobs": records(jobs[n : n + 50])} for n in range(0, len(jobs), 50)
        ),
        {},
    ),
    "gitlab": (
        lambda jobs: document(
            [
                row | {"id": n, "status": "success", "duration": 1.5, "pipeline": {"created_at": at(ORIGIN)}}
                for n, row in enumerate(records(jobs))
            ]
        ),
        {},
    ),
    "kubernetes": (
        lambda jobs: document(
            {
                "kind": "List",
                "items": [
                    {
                        "metadata": {"creationTimestamp": at(a), "uid": str(a)},
                        "spec": {"completions": 1},
                        "status": {
                            "startTime": at(s),
                            "completionTime": at(d),
                            "conditions": [{"type": "Complete", "lastTransitionTime": at(d)}],
                        },
                    }
                    for a, s, d in jobs
                ],
            }
        ),
        {},
    ),
    "bullmq": (
        lambda jobs: document(
            [
                {"id": str(a), "timestamp": a * 1000, "processedOn": s * 1000, "finishedOn": d * 1000}
                for a, s, d in jobs
            ]
        ),
        {},
    ),
    "states": (
        lambda jobs: table(
            [
                ["at", "job_id", "state"],
                *((at(t), n, x) for t, n, x in events(jobs, "queued", "running", "done")),
            ]
        ),
        {},
    ),
    "states of one's own": (
        lambda jobs: table([["t", "ref", "what"], *events(jobs, "neu", "läuft", "fertig")]),
        {"job": "ref", "event": "what", "arrival": "neu", "start": "LÄUFT", "departure": "fertig,kaputt"},
    ),
    "logfmt states": (
        lambda jobs: text(
            f'time={at(t)} level=info msg="job {x}" job_id={n}'
            for t, n, x in events(jobs, "enqueued", "started", "finished")
        ),
        {},
    ),
    "process log": (
        lambda jobs: table(
            [
                [
                    "case:concept:name",
                    "concept:name",
                    "lifecycle:transition",
                    "time:timestamp",
                    "org:resource",
                ],
                *(
                    (n // 3, f"step {n % 3}", x, at(t), "r1")
                    for t, n, x in events(jobs, "schedule", "start", "complete")
                ),
            ]
        ),
        {},
    ),
    "celery": (lambda jobs: json_lines(celery(jobs)), {}),
    "asterisk": (lambda jobs: text(asterisk(jobs)), {}),
}


def requests(line):
    """A log with a line for each request, from a function of its time and its latency in seconds."""
    return lambda jobs: text(line(a, (d - s) / 8) for a, s, d in jobs)


def combined(time):
    return f'192.0.2.1 - - [{at(time, CLF)}] "GET /a?b[]=1 HTTP/1.1" 200 512 "-" "Agent \\"x\\" rt=9 1.000"'


#: Exports of a time and a latency.
LATENCIES = {
    "nginx with a time": (requests(lambda t, x: f'{combined(t)} "-" 417 {x:.3f} 0.001'), {}),
    "nginx with keys": (requests(lambda t, x: f'{combined(t)} uct="0.002" rt={x:.3f} urt="0.004"'), {}),
    "apache with %D": (
        requests(lambda t, x: f"example.com:80 {combined(t)} {x * 1e6:.0f}"),
        {"latency": "field6", "service_unit": "us"},
    ),
    "envoy": (
        requests(lambda t, x: f'[{at(t)}] "POST /a HTTP/2" 204 - 154 0 {x * 1e3:.0f} 7 "-" "curl"'),
        {},
    ),
    "haproxy": (
        requests(
            lambda t, x: (
                f"Jun  1 00:00:00 lb haproxy[14]: 192.0.2.1:3317 [{at(t, CLF)[:-6]}.000] web app/s1 "
                f'1/0/3/6/{x * 1e3:.0f} 200 2750 - - ---- 1/1/1/1/0 0/0 "GET / HTTP/1.1"'
            )
        ),
        {},
    ),
    "alb": (
        requests(
            lambda t, x: (
                f"https {at(t)[:-1]}.000000Z app/lb/50dc 192.0.2.1:2817 192.0.2.9:80 0.001 {x:.3f} "
                "0.000 200 200 "
                '34 366 "GET https://example.com:443/ HTTP/1.1" "curl/7.46.0" - -'
            )
        ),
        {},
    ),
    "caddy": (
        requests(
            lambda t, x: json.dumps(
                {"ts": t, "request": {"remote_ip": "::1"}, "duration": x, "size": 90, "status": 200}
            )
        ),
        {},
    ),
    "traefik": (
        requests(
            lambda t, x: json.dumps(
                {"Duration": int(x * 1e9), "RequestCount": t, "StartUTC": at(t), "time": at(t)}
            )
        ),
        {},
    ),
    "logfmt": (requests(lambda t, x: f'ts={at(t)} msg="slow latency=9s" status=200 size=3 latency={x}s'), {}),
}

#: Exports of a time alone, among statuses and sizes.
ARRIVALS = {
    "nginx": (requests(lambda t, x: combined(t)), {}),
    "common log": (requests(lambda t, x: f'::1 - bob [{at(t, CLF)}] "GET / HTTP/1.0" 200 -'), {}),
    "json with sizes": (
        requests(lambda t, x: json.dumps({"time": at(t), "status": 200, "length": t % 97})),
        {},
    ),
    "bare words": (requests(lambda t, x: f"{at(t)} GET /items 200"), {}),
}


def polls(jobs):
    """For two queues, a depth each minute."""
    return {
        queue: [(ORIGIN + 60 * n, (row[2] - row[1]) // share) for n, row in enumerate(jobs)]
        for queue, share in (("mail", 1), ("video", 2))
    }


def prometheus(series):
    result = [{"metric": labels, "values": [[t, str(v)] for t, v in pairs]} for labels, pairs in series]
    return document({"status": "success", "data": {"resultType": "matrix", "result": result}})


def flux(jobs, annotated):
    for number, (queue, pairs) in enumerate(polls(jobs).items()):
        if annotated:
            yield "#group,false,false,true,true,false,false,true,true,true"
            yield "#datatype,string,long" + ",dateTime:RFC3339" * 3 + ",long,string,string,string"
            yield "#default,_result,,,,,,,,"
        if annotated or not number:
            yield ",result,table,_start,_stop,_time,_value,_field,_measurement,queue\r"
        span = f"{at(ORIGIN)},{at(pairs[-1][0])}"
        yield from (f",,{number},{span},{at(t)},{v},depth,broker,{queue}\r" for t, v in pairs)
        yield "\r"


def cloudwatch(jobs):
    for number, (queue, pairs) in enumerate(polls(jobs).items()):
        for page in (pairs[:9:-1], pairs[9::-1]):
            yield {
                "Id": f"m{number}",
                "Label": f"{queue} ApproximateNumberOfMessagesVisible",
                "Timestamps": [at(time) for time, _ in page],
                "Values": [float(value) for _, value in page],
                "StatusCode": "PartialData" if len(page) > 10 else "Complete",
            }


#: Exports of the two series of `polls`.
DEPTHS = {
    "prometheus": (
        lambda jobs: prometheus(
            ({"__name__": "queue_depth", "job": "a", "q": q}, p) for q, p in polls(jobs).items()
        ),
        {},
    ),
    "prometheus expression": (
        lambda jobs: prometheus(({"q": q, "host": q * 2}, p) for q, p in polls(jobs).items()),
        {"depth": "value", "by": "q"},
    ),
    "cloudwatch": (lambda jobs: document({"MetricDataResults": list(cloudwatch(jobs))}, 4), {}),
    "influx annotated": (lambda jobs: text(flux(jobs, True)), {}),
    "influx plain": (
        lambda jobs: text(flux(jobs, False)),
        {"time": "_time", "depth": "_value", "by": "queue"},
    ),
    "influx saved again": (lambda jobs: text(flux(jobs, True)).replace(b",", b";"), {}),
    "influxql": (
        lambda jobs: table(
            [
                ["name", "tags", "time", "depth"],
                *(
                    ("broker", f"queue={q}", t * 10**9, v)
                    for q, pairs in polls(jobs).items()
                    for t, v in pairs
                ),
            ]
        ),
        {},
    ),
    "grafana": (
        lambda jobs: table(
            [
                ["Time", *(f'queue_depth{{queue="{queue}"}}' for queue in polls(jobs))],
                *((at(t, SQL), one, two) for (t, one), (_, two) in zip(*polls(jobs).values(), strict=True)),
            ]
        ),
        {},
    ),
    "graphite": (
        lambda jobs: document(
            [
                {"target": f"mq.{q}.depth", "datapoints": [[v, t] for t, v in p]}
                for q, p in polls(jobs).items()
            ]
        ),
        {},
    ),
    "datadog": (
        lambda jobs: document(
            {
                "series": [
                    {
                        "metric": "mq.queue.depth",
                        "scope": f"queue:{q}",
                        "pointlist": [[t * 1e3, v] for t, v in p],
                    }
                    for q, p in polls(jobs).items()
                ]
            }
        ),
        {},
    ),
}
