"""The package as a whole: its names, its imports and its manual."""

import doctest
import inspect
import re
import subprocess
import sys
from dataclasses import fields
from datetime import datetime
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import queuewatch as qw
from queuewatch._report.words import SIGNAL_NAMES

ROOT = Path(__file__).resolve().parents[1]
DOCS = sorted((ROOT / "docs").glob("*.md"))
PAGES = [*(ROOT / name for name in ("README.md", "CHANGELOG.md", "CONTRIBUTING.md")), *DOCS]


def python(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=200)


def test_the_stub_and_the_reference_page_list_the_public_names():
    stub = Path(qw.__file__).with_suffix(".pyi").read_text()
    assert set(re.findall(r" as (\w+)", stub)) == set(dir(qw))
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in qw.__all__ if not re.search(rf"`{name}[`(]", page)] == []


def test_every_public_name_has_a_docstring():
    assert [name for name in qw.__all__ if not inspect.getdoc(getattr(qw, name))] == []


def test_the_import_alone_loads_neither_numpy_nor_the_extension():
    loaded = python("import sys, queuewatch; print(*sys.modules)").stdout.split()
    assert "queuewatch" in loaded
    assert {"numpy", "queuewatch._core"}.isdisjoint(loaded)


def test_everything_loads_with_numpy_alone():
    done = python(
        "import sys; from queuewatch import *; print(*{name.split('.')[0] for name in sys.modules})"
    )
    assert "numpy" in done.stdout.split()
    assert {"polars", "pandas", "matplotlib", "scipy", "typer", "rich", "jinja2"}.isdisjoint(
        done.stdout.split()
    )


@pytest.mark.parametrize(
    ("missing", "call", "extra"),
    [
        ("typer", "from queuewatch._cli import main; main()", "cli"),
        ("polars", "qw.monitor('README.md')", "cli"),
        ("matplotlib", "qw.simulate(0.5, 9).plot()", "plot"),
    ],
)
def test_a_missing_extra_gives_the_command_that_installs_it(missing, call, extra):
    call = call.replace("'README.md'", repr(str(ROOT / "README.md")))
    done = python(f"import sys; sys.modules[{missing!r}] = None; import queuewatch as qw; {call}")
    assert f'pip install ".[{extra}]"' in done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_and_its_links_hold(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for block in re.findall(r"^```python\n(.*?)^```", text, re.S | re.M):
        if ">>>" in block:
            test = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
            assert runner.run(test, clear_globs=False).failed == 0
            names = test.globs
        else:
            exec(compile(block, str(page), "exec"), names)
    plt.close("all")
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in DOCS if f"(docs/{page.name})" not in readme] == []


def test_the_monitor_page_names_every_option_field_and_method():
    page = (ROOT / "docs" / "monitor.md").read_text(encoding="utf-8")
    report = qw.monitor(qw.simulate(0.5, 2000, rng=1))
    names = {
        *inspect.signature(qw.monitor).parameters,
        *report.to_dict(),
        *report.to_dict()["baseline"]["signals"][0],
        *(item.name for item in fields(qw.Episode)),
        *(name for name in dir(qw.Monitor) if name[0] != "_"),
        *SIGNAL_NAMES,
    } - {"data", "options", "positions"}
    assert sorted(name for name in names if not re.search(rf"`{name}[`(]", page)) == []


FIGURE = r"\d\d:\d\d:\d\d|\d+(?:,\d{3})*(?:\.\d+)?"


def agrees(shown, printed):
    """Whether two texts have the same words, times within 10 s, and numbers within 3%."""

    def is_close(one, other):
        if ":" in one + other:
            ends = [datetime.strptime(time, "%H:%M:%S") for time in (one, other)]
            return abs((ends[0] - ends[1]).total_seconds()) <= 10
        return float(one.replace(",", "")) == pytest.approx(float(other.replace(",", "")), rel=0.03)

    words = [re.sub(FIGURE, "#", text).split() for text in (shown, printed)]
    figures = [re.findall(FIGURE, text) for text in (shown, printed)]
    return words[0] == words[1] and all(map(is_close, *figures))


def test_only_the_last_digits_of_an_estimate_may_differ():
    shown = "from 8 to 5 at 12:00:59 (row 9,976), 41.6 a minute"
    assert agrees(shown, "from 8 to 5 at 12:01:02 (row 10,001),\n41.7 a minute")
    for right, wrong in [("to 5", "to 6"), ("12:00", "12:01"), ("41.6", "45"), ("minute", "second")]:
        assert not agrees(shown, shown.replace(right, wrong))


def test_the_readme_shows_what_the_demo_prints(tmp_path, cli):
    log = tmp_path / "simulated_log.csv"
    subprocess.run([sys.executable, ROOT / "examples" / "simulated_log.py", log], check=True)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    shown = re.search(r"^```text\n(.*?)^```", readme, re.S | re.M)[1]
    printed = cli("monitor", log).stdout
    findings = printed[printed.index("Changed:") : printed.index("Baseline:")]
    assert agrees(shown, findings), f"the demo prints:\n{findings}"
