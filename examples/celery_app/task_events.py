"""Prints a Celery app's task events as JSON Lines: python task_events.py BROKER_URL | queuewatch watch"""

import json
import sys

from celery import Celery


def show(event):
    if event["type"].startswith("task-"):
        fields = {name: event.get(name) for name in ("timestamp", "type", "uuid", "queue", "eta")}
        print(json.dumps(fields), flush=True)


app = Celery(broker=sys.argv[1] if sys.argv[1:] else None)
with app.connection() as connection:
    app.events.Receiver(connection, handlers={"*": show}).capture(wakeup=False)
