"""Starts Redis, Prometheus and Alertmanager on free loopback ports. Tests and benchmarks use it too."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import time
import urllib.request
from pathlib import Path

#: The names that each program goes by, Debian's first.
_PROGRAMS = {"alertmanager": ("prometheus-alertmanager", "alertmanager")}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def program(name):
    """The path of a program, or None if it is not installed."""
    return next(filter(None, map(shutil.which, _PROGRAMS.get(name, (name,)))), None)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def get(url):
    with _DIRECT.open(url, timeout=30) as answer:
        return answer.read().decode()


def wait_for(condition, what, seconds=90):
    """The first true value of `condition()`. An OSError counts as not yet."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if found := condition():
                return found
        time.sleep(0.1)
    raise TimeoutError(f"waited {seconds} s for {what}")


class Process:
    """A program in a process group of its own, which ends with the `with` block. It may be restarted."""

    def __init__(self, command, log, **options):
        self.command, self.log, self.options = list(map(str, command)), Path(log), options

    def start(self):
        with self.log.open("ab") as log:
            options = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, **self.options}
            self.process = subprocess.Popen(self.command, start_new_session=True, **options)
        try:
            wait_for(lambda: self.process.poll() is not None or self.ready(), self.command[0])
            if self.process.returncode:
                raise RuntimeError(f"{self.command[0]} failed:\n{self.log.read_text()[-2000:]}")
        except BaseException:
            self.stop()
            raise
        return self

    def ready(self):
        return True

    def send(self, number):
        if self.process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, number)

    def stop(self):
        self.send(signal.SIGKILL)
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Redis(Process):
    def __init__(self, folder):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        options = "--bind", "127.0.0.1", "--port", self.port, "--save", "", "--dir", folder
        super().__init__([program("redis-server"), *options], folder / "redis.log")

    def ready(self):
        return self.subscribers() >= 0

    def subscribers(self):
        """How many clients listen for broadcasts."""
        with socket.create_connection(("127.0.0.1", self.port), 30) as connection:
            connection.sendall(b"CLIENT LIST TYPE pubsub\r\nQUIT\r\n")
            with connection.makefile("rb") as answer:
                return answer.read().count(b" addr=")


class _WebServer(Process):
    def __init__(self, name, folder, config, *options):
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        (path := folder / f"{name}.yml").write_text(json.dumps(config))
        command = [program(name), f"--config.file={path}", f"--web.listen-address={address}", *options]
        super().__init__(command, folder / f"{name}.log")

    def ready(self):
        return get(f"{self.url}/-/ready")


class Prometheus(_WebServer):
    """Scrapes the given loopback ports every second."""

    def __init__(self, folder, ports=(), options=()):
        targets = [{"targets": [f"127.0.0.1:{port}" for port in ports]}]
        jobs = [{"job_name": "queuewatch", "scrape_interval": "1s", "static_configs": targets}]
        storage = f"--storage.tsdb.path={folder / 'tsdb'}", "--storage.tsdb.retention.time=1y"
        super().__init__("prometheus", folder, {"scrape_configs": jobs}, *storage, *options)


def backfill(folder, samples):
    """Gives the Prometheus of `folder` a history, before it starts: (series, time, value) in time order."""
    with (path := folder / "history.txt").open("w", encoding="utf-8") as file:
        file.writelines(f"{series} {value} {time}\n" for series, time, value in samples)
        file.write("# EOF\n")
    command = [program("promtool"), "tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=2000h"]
    subprocess.run([*command, path, folder / "tsdb"], check=True, capture_output=True)


class Alertmanager(_WebServer):
    """Joins no cluster. It notifies `webhook` at once, if one is given."""

    def __init__(self, folder, webhook=None):
        route = {"receiver": "all", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
        hooks = [{"url": webhook, "send_resolved": True}] if webhook else []
        config = {"route": route, "receivers": [{"name": "all", "webhook_configs": hooks}]}
        options = f"--storage.path={folder / 'alerts'}", "--cluster.listen-address="
        super().__init__("alertmanager", folder, config, *options)

    def alerts(self):
        """The alerts that are firing."""
        return json.loads(get(f"{self.url}/api/v2/alerts"))
