"""An HTTP server that the user named. Its credentials, path and query appear in no message."""

from __future__ import annotations

import base64
import http.client
import os
import re
import time
import urllib.error
import urllib.request
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit, urlunsplit

from .._core import __version__

#: The most bytes in an answer, unpacked. A page of history is a twentieth of this.
MAX_ANSWER = 1 << 29
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")


class UnreachableError(OSError):
    """No whole answer came."""


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def phrase(self) -> str:
        words = f"HTTP {self.status} {http.client.responses.get(self.status, '')}".strip()
        if 300 <= self.status < 400:
            return f"{words}; redirects are not followed, so give the final address"
        return f"{words}; check the credentials" if self.status in (401, 403) else words


@dataclass(frozen=True, repr=False)
class Credential:
    """A bearer token, or `user:password`. A file is read for each request, so that it may be rotated."""

    scheme: str
    #: The option or variable that gave it.
    origin: str
    text: str
    is_path: bool = False

    @classmethod
    def find(cls, service: str, token_file: str | None, basic_auth_file: str | None) -> Credential | None:
        """From a file that an option names, or else from the service's environment variables."""
        files = {"token": token_file, "basic-auth": basic_auth_file}
        schemes = {"token": "Bearer", "basic-auth": "Basic"}
        found = [
            cls(schemes[kind], f"--{service}-{kind}-file", path, True) for kind, path in files.items() if path
        ]
        variables = {
            f"QUEUEWATCH_{service}_{kind}{suffix}".upper().replace("-", "_"): (scheme, bool(suffix))
            for kind, scheme in schemes.items()
            for suffix in ("", "_FILE")
        }
        found = found or [
            cls(scheme, name, os.environ[name], is_path)
            for name, (scheme, is_path) in variables.items()
            if os.environ.get(name)
        ]
        if len(found) > 1:
            raise ValueError(f"give {found[0].origin} or {found[1].origin}, not both")
        return found[0] if found else None

    def secret(self) -> str:
        try:
            text = Path(self.text).read_text("utf-8-sig") if self.is_path else self.text
        except (OSError, UnicodeError) as error:
            # Not by its name, which may be the secret, given in the wrong place.
            cause = getattr(error, "strerror", "it is not UTF-8 text")
            raise ValueError(f"the file of {self.origin} cannot be read: {cause}") from None
        if self.scheme == "Bearer":
            if not re.fullmatch(r"[!-~]+", text := text.strip()):
                raise ValueError(f"{self.origin} must give one token, in ASCII and without spaces")
        elif not re.fullmatch(r"[^:\r\n]*:[^\r\n]*", text := text.strip("\r\n")):
            raise ValueError(f"{self.origin} must give one line of the form user:password")
        return text


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect could take credentials to another host, and would turn a POST into a GET."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Endpoint:
    """`service` is the option that gave `url`. `timeout` is in seconds, for a whole request."""

    def __init__(
        self,
        service: str,
        url: str,
        timeout: float,
        token_file: str | None = None,
        basic_auth_file: str | None = None,
    ) -> None:
        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.port != 0
            valid = valid and bool(re.fullmatch("[!-~]+", url) and (parts.hostname or "").encode("idna"))
        except ValueError:
            valid = False
        if not valid:
            raise ValueError(f"--{service} must be an address such as http://HOST:PORT or https://HOST/PATH")
        self._credential = Credential.find(service, token_file, basic_auth_file)
        if parts.username is not None:
            if self._credential is not None:
                raise ValueError(f"give credentials in --{service} or in {self._credential.origin}, not both")
            pair = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._credential = Credential("Basic", f"--{service}", pair)
        if self._credential is not None:
            self._credential.secret()
        self._parts, self._timeout = parts._replace(netloc=parts.netloc.rpartition("@")[2]), timeout
        #: The scheme, host and port. The path of a webhook is often its secret.
        self.shown = f"{parts.scheme}://{self._parts.netloc}"
        proxies: dict[str, str] | None = {} if _LOOPBACK.fullmatch(parts.hostname or "") else None
        self._opener = urllib.request.build_opener(_NoRedirects, urllib.request.ProxyHandler(proxies))
        self._secrets: list[str] = []

    def post(self, path: str, body: bytes, headers: dict[str, str]) -> Answer:
        """Any status is an answer. `path` is added to the address, unless that ends with it."""
        own = self._parts.path
        whole = own.rstrip("/").removesuffix(path) + path if path else own
        headers = {"User-Agent": f"queuewatch/{__version__}", "Accept-Encoding": "gzip", **headers}
        deadline = time.monotonic() + self._timeout
        try:
            request = urllib.request.Request(
                urlunsplit(self._parts._replace(path=whole)), body, headers | self._authorization()
            )
            try:
                response = self._opener.open(request, timeout=self._timeout)
            except urllib.error.HTTPError as error:
                response = error
            with response:
                return Answer(response.status, _read(response, deadline))
        except (OSError, http.client.HTTPException, zlib.error, ValueError) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            if isinstance(cause, TimeoutError):
                raise UnreachableError(f"no answer within {self._timeout:g} s") from None
            raise UnreachableError(self.quote(getattr(cause, "strerror", None) or str(cause))) from None

    def _authorization(self) -> dict[str, str]:
        if self._credential is None:
            return {}
        secret, scheme = self._credential.secret(), self._credential.scheme
        sent = secret if scheme == "Bearer" else base64.b64encode(secret.encode()).decode()
        self._secrets = [text for text in (sent, secret, secret.partition(":")[2]) if text]
        return {"Authorization": f"{scheme} {sent}"}

    def quote(self, text: str) -> str:
        """The server's words for a message: short, on one line, and without credentials that it echoes."""
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return "".join(letter if letter.isprintable() else " " for letter in text[:300]).strip()


def _read(response: Any, deadline: float) -> bytes:
    packed = response.headers.get("Content-Encoding") == "gzip"
    body, unpacker = bytearray(), zlib.decompressobj(zlib.MAX_WBITS | 16)
    while piece := response.read1(1 << 20):
        body += unpacker.decompress(piece, MAX_ANSWER + 1 - len(body)) if packed else piece
        if len(body) > MAX_ANSWER:
            raise ValueError(f"its answer is larger than {MAX_ANSWER >> 20} MiB")
        if time.monotonic() > deadline:
            raise TimeoutError
    if response.length:
        raise ValueError("its answer was cut short")
    return bytes(body)
