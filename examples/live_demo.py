"""Kills half of a real Celery pool, and shows the alert reach Alertmanager and then resolve."""

import json
import signal
import sys
import tempfile
import time
from pathlib import Path

import servers
from celery_pool import RATE, SLOTS, WORKERS, Pool
from servers import wait_for

BASELINE = 1000
START = time.monotonic()


def say(text):
    minutes, seconds = divmod(int(time.monotonic() - START), 60)
    print(f"{minutes}:{seconds:02}  {text}", flush=True)


def expected_levels(prometheus):
    found = json.loads(servers.get(f"{prometheus.url}/api/v1/query?query=queuewatch_expected"))
    return {one["metric"]["signal"]: float(one["value"][1]) for one in found["data"]["result"]}


def show(pool, prometheus):
    say(f"{WORKERS} workers with {SLOTS} processes each take {RATE} tasks a second; the load is simulated.")
    say(f"Alertmanager: {pool.alertmanager.url}   Prometheus: {prometheus.url}")
    say(f"queuewatch learns from the first {BASELINE:,} tasks, in about {BASELINE / RATE:.0f} s.")
    wait_for(pool.has_learnt, "the baseline", 600)
    levels = wait_for(lambda: expected_levels(prometheus), "Prometheus to scrape queuewatch")
    say(
        "Prometheus has the expected levels: "
        + ", ".join(f"{name} {one:.2g}" for name, one in levels.items())
    )
    time.sleep(10)

    say(f"Alerts so far: {len(pool.alerts())}. Killing {WORKERS // 2} of the {WORKERS} workers.")
    pool.kill(WORKERS // 2)
    for alert in wait_for(pool.alerts, "an alert", 120):
        say("FIRING    " + " ".join(f"{name}={value}" for name, value in alert["labels"].items()))
    time.sleep(17)
    for alert in pool.alerts():
        say(f"It says:  {alert['annotations']['summary']}. {alert['annotations'].get('description', '')}")

    say(f"Starting {WORKERS // 2} new workers.")
    pool.hire(WORKERS // 2)
    wait_for(lambda: not pool.alerts(), "the alert to resolve", 300)
    say(f"RESOLVED  {pool.events()[-1]['summary']}")


def main():
    if absent := [
        name for name in ("redis-server", "prometheus", "alertmanager") if not servers.program(name)
    ]:
        sys.exit(
            f"The live demo needs {', '.join(absent)}. On Debian or Ubuntu:\n"
            "    sudo apt-get install --no-install-recommends redis-server prometheus prometheus-alertmanager"
        )
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    say("Starting Redis, Celery, Alertmanager, Prometheus and queuewatch on 127.0.0.1.")
    options = ["--baseline", BASELINE, "--false-alarm-every", "1d", "--lateness", "2s"]
    try:
        with (
            tempfile.TemporaryDirectory() as folder,
            Pool(Path(folder), options) as pool,
            servers.Prometheus(Path(folder), [pool.metrics_port]) as prometheus,
        ):
            show(pool, prometheus)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        say("All that the demo started has stopped.")


if __name__ == "__main__":
    main()
