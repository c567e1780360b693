"""What the tests of `watch` share: a running command, and servers on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import servers
from prometheus_client.parser import text_string_to_metric_families
from servers import wait_for


def needs(*programs):
    """Skips where a program is absent, unless this is CI, which has installed them all."""
    absent = [name for name in programs if servers.program(name) is None]
    skip = bool(absent) and not os.environ.get("QUEUEWATCH_REQUIRE_SERVERS")
    return pytest.mark.skipif(skip, reason=f"not installed: {', '.join(absent)}")


@contextlib.contextmanager
def closed_port():
    """The address of a port that is reserved, and refuses connections."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


class Stub(ThreadingHTTPServer):
    """Notes each request, and answers with `answer(request)`: a status, a body and headers."""

    def __init__(self, answer=lambda request: (200, b"", {})):
        self.answer, self.requests, self.accepted = answer, [], []
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def handle_error(self, *_):
        pass

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    @property
    def events(self):
        return [json.loads(request.body) for request in self.accepted]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(self)
        status, body, headers = self.server.answer(self)
        if status == 200:
            self.server.accepted.append(self)
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        self.do_POST()

    def log_message(self, *_):
        pass


class Watch:
    """`queuewatch watch` in a process of its own, with its output in files."""

    def __init__(self, folder, *arguments, **options):
        self._out, self._err = folder / "out", folder / "err"
        command = [sys.executable, "-m", "queuewatch", "watch", *map(str, arguments)]
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=out, stderr=err, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(BrokenPipeError):
            self.process.stdin.close()

    def send(self, lines):
        self.process.stdin.write("".join(f"{line}\n" for line in lines).encode())
        self.process.stdin.flush()

    @property
    def events(self):
        return [json.loads(line) for line in self._out.read_text().split("\n")[:-1]]

    @property
    def messages(self):
        return self._err.read_text()

    def wait_for(self, condition, what):
        def met():
            assert self.process.poll() is None, self.messages
            return condition()

        try:
            return wait_for(met, what)
        except TimeoutError as error:
            raise AssertionError(f"{error}\n{self.messages}") from None

    def said(self, words):
        self.wait_for(lambda: words in self.messages, repr(words))

    def metrics(self):
        """Needs `--metrics-port 0`. By name, and then by the values of the labels."""
        self.said("serving metrics on port")
        port = self.messages.split("serving metrics on port ")[1].split()[0]
        families = text_string_to_metric_families(servers.get(f"http://127.0.0.1:{port}/metrics"))
        return {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}

    def end(self):
        self.process.terminate()
        return self.process.wait(120)
