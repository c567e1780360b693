"""A real Celery pool under load, whose events `queuewatch watch` turns into alerts. All is on loopback."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import servers
from servers import Process, wait_for

APP = Path(__file__).parent / "celery_app"
WORKERS, SLOTS = 4, 2
#: Tasks a second, and their mean time in seconds: about two thirds of what the pool can do.
RATE, SERVICE = 12, 0.4


class Worker(Process):
    def __init__(self, name, folder, env):
        alone = "--without-gossip", "--without-mingle", "--without-heartbeat"
        options = "--concurrency", SLOTS, "--hostname", f"{name}@localhost", *alone
        command = [sys.executable, "-m", "celery", "--app", "tasks", "worker", *options]
        super().__init__(command, folder / f"{name}.log", env=env, cwd=folder)


class Pool(ExitStack):
    """The `with` block stops all that it started."""

    def __init__(self, folder, watch_options):
        super().__init__()
        self.folder, self._watch_options = folder, watch_options
        self.workers, self._hired = [], 0

    def __enter__(self):
        try:
            self._start()
        except BaseException:
            self.close()
            raise
        return self

    def _start(self):
        folder, run = self.folder, self.enter_context
        redis = run(servers.Redis(folder))
        self.alertmanager, self.metrics_port = run(servers.Alertmanager(folder)), servers.free_port()
        self.slow_down(1)
        own = {"DEMO_BROKER": redis.url, "DEMO_SLOWDOWN": str(folder / "slowdown"), "C_FORCE_ROOT": "1"}
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("CELERY_")}
        self._env = inherited | own | {"PYTHONPATH": str(APP), "PYTHONDONTWRITEBYTECODE": "1"}

        def piped(name, command, source=None, env=None):
            pipes = {"stdout": subprocess.PIPE, **({"stdin": source.process.stdout} if source else {})}
            started = run(Process(command, folder / f"{name}.log", env=env, **pipes))
            self.callback(started.process.stdout.close)
            return started

        events = piped("events", [sys.executable, APP / "task_events.py", redis.url], env=self._env)
        copied = piped("tee", ["tee", folder / "events.jsonl"], events)
        command = [sys.executable, "-m", "queuewatch", "watch", *self._watch_options]
        command += ["--alertmanager", self.alertmanager.url, "--metrics-port", self.metrics_port]
        with (folder / "episodes.jsonl").open("wb") as episodes:
            self.watch = run(
                Process(command, folder / "watch.log", stdin=copied.process.stdout, stdout=episodes)
            )
        self.hire(WORKERS)
        wait_for(lambda: redis.subscribers() > WORKERS, "the workers and the event receiver", 300)
        run(Process([sys.executable, APP / "tasks.py", RATE, SERVICE], folder / "load.log", env=self._env))

    def hire(self, count):
        for _ in range(count):
            self._hired += 1
            self.workers.append(self.enter_context(Worker(f"worker{self._hired}", self.folder, self._env)))

    def kill(self, count):
        for _ in range(count):
            self.workers.pop().stop()

    def slow_down(self, factor):
        (draft := self.folder / "slowdown.new").write_text(str(factor))
        draft.replace(self.folder / "slowdown")

    def _require_watch(self):
        if self.watch.process.poll() is not None:
            raise RuntimeError(f"queuewatch watch has ended:\n{self.watch.log.read_text()}")

    def has_learnt(self):
        self._require_watch()
        return "\nqueuewatch_learning 0" in servers.get(f"http://127.0.0.1:{self.metrics_port}/metrics")

    def alerts(self):
        self._require_watch()
        return self.alertmanager.alerts()

    def events(self):
        """What `watch` has printed."""
        return list(map(json.loads, (self.folder / "episodes.jsonl").read_text().splitlines()))
