"""A Celery app whose one task sleeps. Run as a script, it sends such tasks at random times."""

import os
import random
import sys
import time
from pathlib import Path

from celery import Celery

app = Celery("tasks", broker=os.environ["DEMO_BROKER"])
app.conf.update(
    # What queuewatch needs: an event when a task is sent, and others when it starts and ends.
    task_send_sent_event=True,
    worker_send_task_events=True,
    # No worker takes more tasks than it can start, so none is stranded in a worker that dies.
    task_acks_late=True,
    worker_prefetch_multiplier=1,
)


@app.task(name="sleep", ignore_result=True)
def sleep(seconds):
    time.sleep(seconds * float(Path(os.environ["DEMO_SLOWDOWN"]).read_text()))


if __name__ == "__main__":
    rate, mean = map(float, sys.argv[1:])
    due = time.monotonic()
    while True:
        due += random.expovariate(rate)
        time.sleep(max(due - time.monotonic(), 0))
        sleep.delay(random.gammavariate(2, mean / 2))
