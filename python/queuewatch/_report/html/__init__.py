"""Reports as one HTML page that needs no script and no network."""

from __future__ import annotations

import os
from importlib import resources
from pathlib import Path

from ... import __version__, _checks
from ..account import printable
from ..results import Report, Reports


def check_target(path: str, logs: list[str]) -> None:
    """Refuses, before any work, a page that cannot be written or that would replace a log."""
    target = Path(path)
    if target.is_dir() or not target.parent.is_dir():
        raise ValueError(f"--report must name a file in a directory that exists, got {path!r}")
    if target.exists() and any(os.path.exists(log) and target.samefile(log) for log in logs):
        raise ValueError(f"--report would overwrite the log {path!r}; name another file, such as report.html")


def write(reports: Report | Reports, path: str | os.PathLike[str], *, title: str | None = None) -> None:
    """Writes the page. `title` says what was watched, such as the name of a file."""
    if not isinstance(reports, Report | Reports):
        raise TypeError(f"reports must be what monitor returned, got {type(reports).__name__}")
    jinja2, content = _checks.extra("jinja2", "plot"), _checks.extra(f"{__name__}.content", "plot")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (resources.files(__name__) / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    page = environment.get_template("page.html").render(
        title=title, version=__version__, **content.page(reports)
    )
    Path(path).write_text(page, "utf-8")
